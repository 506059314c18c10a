/** An entry of a backend's own `remote_read`. */
export interface RemoteRead {
  readonly origin: string | undefined;
  readonly readsRecent: boolean;
  /** Its URL has the gateway's name or default port. */
  readonly looksLikeGateway: boolean;
  readonly filtersExternalLabels: boolean;
}

/** Prometheus writes its config out in one layout, and leaves out a setting that is false. */
export function remoteReadsIn(yaml: string): RemoteRead[] {
  const block = /^remote_read:\n((?:[ -].*\n?)*)/m.exec(yaml)?.[1] ?? '';
  return block
    .split(/^(?=- )/m)
    .filter((entry) => entry !== '')
    .map((entry) => ({
      origin: URL.parse(/^[ -] url: (.*)/m.exec(entry)?.[1] ?? '')?.origin,
      readsRecent: /^[ -] read_recent: true$/m.test(entry),
      looksLikeGateway: /^[ -] url: .*(promweave|:9201\/)/m.test(entry),
      filtersExternalLabels: /^[ -] filter_external_labels: true$/m.test(entry),
    }));
}
