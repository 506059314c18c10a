import { makeTarget } from '../../../src/backend/client/target.ts';
import { Backend } from '../../../src/fleet/backend.ts';
import { parse } from '../config/helpers.ts';

export const { config } = parse('groups:\n  - name: g\n    replicas: [127.0.0.1:9090]\n');
export const env = {
  config,
  metrics: { backend: () => ({}) },
  hop: { name: '__promweave_hop__', op: '!=', value: 'id' },
};

/**
 * A backend that is never contacted. `a region=eu` has reported that external label, `a ?` has
 * never answered, and `+region=us` adds a value that it stores series with.
 */
export function backendOf(text: string) {
  const [name, ...words] = text.split(' ');
  const pairs = words.map((word) => word.split('='));
  const own = pairs.filter(([label]) => label[0] === '+');
  const identity =
    words[0] === '?'
      ? undefined
      : {
          kind: 'prometheus',
          external: new Map(pairs.filter((pair) => !own.includes(pair))),
          stored: {
            names: new Set(own.map(([label]) => label.slice(1))),
            values: new Map(own.map(([label, value]) => [label.slice(1), new Set([value])])),
          },
        };
  const target = makeTarget(new URL(`http://127.0.0.1/${name}`), {}, {});
  // A backend takes its identity from the one that it replaces.
  return new Backend('g', target, env, Object.assign(new Backend('g', target, env), { identity }));
}

export const nameOf = (backend) => backend.name.split('/').at(-1);
