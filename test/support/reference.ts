// Writes the tables of docs/configuration.md. Each stands below a comment that says what it lists:
// `<!-- generated flags: COMMAND... -->`, or `<!-- generated keys: SECTION... -->`.
import { z } from 'zod';
import { program } from '../../src/cli/program.ts';
import { jsonSchema } from '../../src/config/schema.ts';
import { webSchema } from '../../src/config/web-schema.ts';

const TABLE = /^(<!-- generated (flags|keys): (.+) -->)\n(?:\n(?:\|.*\n)+)?/gm;

const code = (value: unknown) => (value === undefined ? '' : `\`${value}\``);
const row = (...cells: string[]) => `|${cells.map((cell) => cell && ` ${cell}`).join(' |')} |\n`;

/** A row for each key below `node`. A key and its `_file` form share one. */
function keyRows(node, path: string): string[] {
  const { properties } = node.items ?? node;
  // A section with a `url` is written like a replica, whose keys have a table of their own.
  if (properties && !properties.url && !path.endsWith('oauth2.tls_config'))
    return sectionRows(properties, `${path}${node.items ? '[]' : ''}.`);
  if (!node.description) throw new Error(`${path} needs a description in src/config`);
  const names = [path, ...(node.hasFile ? [`${path}_file`] : [])].map(code).join(', ');
  return [row(names, typeof node.default === 'object' ? '' : code(node.default), node.description)];
}

function sectionRows(properties, prefix = '', keys = Object.keys(properties)): string[] {
  return keys
    .filter((key) => !(key.endsWith('_file') && key.slice(0, -'_file'.length) in properties))
    .flatMap((key) =>
      keyRows({ ...properties[key], hasFile: `${key}_file` in properties }, prefix + key),
    );
}

/** `group`, `backend` and `web` stand for a group's own keys, a server's, and the web config. */
function rowsOfSection(section: string): string[] {
  const { properties } = JSON.parse(JSON.stringify(jsonSchema()));
  const group = properties.groups.items.properties;
  const isOfBackend = (key: string) => key in group.replicas.items.properties;
  const keys = Object.keys(group);
  if (section === 'backend') return sectionRows(group, '', keys.filter(isOfBackend));
  if (section === 'group')
    return sectionRows(
      group,
      '',
      keys.filter((key) => !isOfBackend(key)),
    );
  if (section === 'web')
    return sectionRows(z.toJSONSchema(webSchema('.'), { io: 'input' }).properties);
  return sectionRows(properties, '', [section]);
}

/** A flag that several of the commands have gets the first one's text. */
function flagRows(commands: string[]): string[] {
  return program.commands
    .filter((command) => commands.includes(command.name()))
    .flatMap(({ options }) => options)
    .filter(({ long }, i, all) => all.findIndex((other) => other.long === long) === i)
    .map(({ flags, defaultValue, defaultValueDescription, description }) =>
      row(
        code(flags.replace(/ <(.+)>/, (_, value) => `=${value.toUpperCase()}`)),
        code(defaultValueDescription ?? defaultValue),
        `${description.replace(/(?<!\S)--[\w.-]+/g, code)}.`,
      ),
    );
}

export function withCurrentTables(page: string): string {
  return page.replace(TABLE, (_, comment, kind, listed) => {
    const names = listed.split(' ');
    const rows = kind === 'flags' ? flagRows(names) : names.flatMap(rowsOfSection);
    const head = row(kind === 'flags' ? 'Flag' : 'Key', 'Default', 'Meaning');
    return `${comment}\n\n${head}|---|---|---|\n${rows.join('')}`;
  });
}
