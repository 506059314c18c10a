const DAY_MS = 86_400_000;
const DURATION_UNITS: readonly (readonly [string, number])[] = [
  ['y', 365 * DAY_MS],
  ['w', 7 * DAY_MS],
  ['d', DAY_MS],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
  ['ms', 1],
];
const DURATION = new RegExp(
  `^${DURATION_UNITS.map(([unit]) => `(?:(\\d+(?:\\.\\d+)?)${unit})?`).join('')}$`,
);

/** A Prometheus duration, such as 1h30m, in milliseconds. */
export function parseDuration(text: string): number | undefined {
  const compact = text.replaceAll(' ', '');
  if (compact === '0') return 0;
  const match = compact === '' ? null : DURATION.exec(compact);
  if (!match) return undefined;
  return Math.round(
    DURATION_UNITS.reduce((sum, [, ms], i) => sum + Number(match[i + 1] ?? 0) * ms, 0),
  );
}

export function formatDuration(ms: number): string {
  let rest = Math.round(ms);
  let text = '';
  for (const [unit, size] of DURATION_UNITS) {
    if (unit === 'w' || rest < size) continue;
    text += `${Math.floor(rest / size)}${unit}`;
    rest %= size;
  }
  return text || '0s';
}

/** 512MiB and 512Mi count in 1024s; 512MB and 512M in 1000s, as in Kubernetes. */
export function parseBytes(text: string): number | undefined {
  // Helm writes a large number with an exponent.
  const match = /^(\d+(?:\.\d+)?(?:e\+?\d\d?)?) *(?:([kmgt])(i)?)?b?$/i.exec(text.trim());
  if (!match) return undefined;
  const power = match[2] ? 'kmgt'.indexOf(match[2].toLowerCase()) + 1 : 0;
  return Math.round(Number(match[1]) * (match[3] ? 1024 : 1000) ** power);
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))}${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}
