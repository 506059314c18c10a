export interface Warning {
  /** The same for as long as the cause is, though a figure in the text may change. */
  readonly key: string;
  /** Holds no secret. */
  readonly text: string;
}

/** `subjects` are the kind of warning, and the names of what it is about. */
export function warning(subjects: readonly string[], text: string): Warning {
  return { key: JSON.stringify(subjects), text };
}
