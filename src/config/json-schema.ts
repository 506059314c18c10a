import { z } from 'zod';
import { configSchema } from './schema.ts';

/** The config file's JSON Schema, for editors. */
export function jsonSchema(): object {
  const schema = z.toJSONSchema(configSchema('.'), {
    io: 'input',
    target: 'draft-7',
    override({ jsonSchema: node, path }) {
      if (node.type === 'array' || node.type === 'object') {
        // The short forms: a URL for a replica, a lone item for a list, and an empty section.
        const takesText = node.type === 'array' ? isText(node.items) : node.properties?.url;
        // A client's lists restrict it, and so need a value.
        const takesNull = !path.slice(0, -1).includes('clients');
        Object.assign(node, {
          type: [node.type, ...(takesText ? ['string'] : []), ...(takesNull ? ['null'] : [])],
        });
      }
      // One endpoint's section may stand for the list.
      if (path.at(-1) === 'http_sd')
        Object.assign(node, node.items, { type: ['array', 'object', 'string', 'null'] });
      // Defaults are given as the text that one would type.
      if (typeof node.default === 'string' && /^(\d+|true|false)$/.test(node.default))
        node.default = JSON.parse(node.default);
    },
  });
  return { title: 'promweave configuration', ...schema };
}

/** Whether a list's item may be written as text; a section may only if it is a replica. */
function isText(item: unknown): boolean {
  const { properties } = item as z.core.JSONSchema.BaseSchema;
  return !properties || 'url' in properties;
}
