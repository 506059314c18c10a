import { parseSettings } from '../../../src/config/settings.ts';

export const GROUPS = 'groups:\n  - replicas: [a:9090]\n';

export function parse(text: string, env = {}, web?: string) {
  return parseSettings(
    {
      config: { path: 'c.yml', text },
      web: web === undefined ? undefined : { path: 'w.yml', text: web },
      backends: [],
    },
    env,
  );
}
