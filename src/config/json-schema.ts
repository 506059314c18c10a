import { z } from 'zod';
import { configSchema } from './schema.ts';

/** The config file's JSON Schema, for editors. */
export function jsonSchema(): object {
  const schema = z.toJSONSchema(configSchema('.'), {
    io: 'input',
    target: 'draft-7',
    override({ jsonSchema: node }) {
      // The short forms: a lone item for a list, and a URL for a replica.
      if (node.type === 'array' || node.properties?.url)
        Object.assign(node, { type: [node.type, 'string'] });
      if (typeof node.default === 'string' && /^\d+$/.test(node.default))
        node.default = Number(node.default);
    },
  });
  return { title: 'promweave configuration', ...schema };
}
