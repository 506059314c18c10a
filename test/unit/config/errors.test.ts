// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the config's references look like this
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { checkClients } from '../../../src/config/settings.ts';
import { UsageError } from '../../../src/model/errors.ts';
import { GROUPS, parse } from './helpers.ts';

const top = (text: string) => GROUPS + text;
const inGroup = (text: string) => `${GROUPS}    ${text}`;
const client = (text: string) => top(`clients:\n  - name: c\n    ${text}`);

// The file, then how the message begins after the file's name. None may show `hunter2`.
const mistakes = [
  ['', '1: groups: is missing'],
  ['- a', '1: expected a section with keys such as "groups"'],
  ['groups: []', '1: groups: needs at least one group'],
  ['groups:\n  name: a', '1: groups: expected a list, each item behind a dash'],
  ['groups:\n  - name: a', '2: groups[0]: a group needs replicas, files, http_sd or kubernetes'],
  ['groups:\n  - replica: [a]', '2: groups[0].replica: unknown key; did you mean "replicas"?'],
  ['groups:\n  - targets: [a]', '2: groups[0].targets: unknown key; did you mean "replicas"?'],
  ['groups:\n\t- name: a', '2: not valid YAML: YAML is indented with spaces'],
  [
    'groups:\n  - replicas:\n    - a\n    - ftp://b',
    '4: groups[0].replicas[1].url: expected an address',
  ],
  [
    'groups:\n  - replicas: http://u:1/hunter2@a',
    '2: groups[0].replicas[0].url: is not an address; percent-encode',
  ],
  [inGroup('name:\u00a0a\n    files: b'), '3: not valid YAML: this line has a non-breaking space'],
  [top('groups: []'), '3: not valid YAML: this key is set twice'],
  [top('  - replicas: [b]'), '3: groups[1].name: another group is named "default"'],
  [
    top('replica_labels: [r]'),
    '3: replica_labels: unknown key; did you mean "dedup.replica_labels"?',
  ],
  [
    top('limit: {}\ntimeout: {}'),
    '3: limit: unknown key; did you mean "limits"?\nc.yml:4: timeout: ',
  ],
  [top('timeouts: {read: 30}'), '3: timeouts.read: expected a duration with a unit'],
  [top('timeouts: {read: 0s}'), '3: timeouts.read: expected a duration'],
  [top('limits: {memory: 512}'), '3: limits.memory: expected a size such as 512MiB'],
  [top('limits: {series: -1}'), '3: limits.series: expected a whole number of 0 or more, not "-1"'],
  [
    top('chunks: {samplesPerChunk: 1}'),
    '3: chunks.samplesPerChunk: unknown key; did you mean "samples_per_chunk"?',
  ],
  [top('ignore_matchers: {a: "("}'), '3: ignore_matchers.a: '],
  [top('discovery: {dns_servers: [dns]}'), '3: discovery.dns_servers[0]: expected an IP address'],
  [
    top('discovery: {dns_servers: ["127.0.0.1:70000"]}'),
    '3: discovery.dns_servers[0]: expected an IP',
  ],
  [top('forward_headers: [Host]'), '3: forward_headers[0]: expected the name of a header'],
  [inGroup('optional: maybe'), '3: groups[0].optional: expected true or false, not "maybe"'],
  [inGroup('min_time: 15d'), '3: groups[0].min_time: expected a time such as -15d'],
  [inGroup('min_time: -1d\n    max_time: -2d'), '3: groups[0].min_time: is after max_time'],
  [inGroup('labels: {a: "${NOPE}"}'), '3: the environment variable NOPE is not set'],
  [
    inGroup('headers: {Content-Type: a}'),
    '3: groups[0].headers.Content-Type: is not a header that',
  ],
  [
    inGroup('headers: {Authorization hunter2: x}'),
    '3: groups[0].headers.Authorization …: is not a header',
  ],
  [
    inGroup('password: hunter2'),
    '3: groups[0].password: unknown key; did you mean "basic_auth.password"?',
  ],
  [inGroup('basic_auth: {password:hunter2}'), '3: a key needs a colon and a space'],
  [inGroup('basic_auth: u:hunter2'), '3: groups[0].basic_auth: expected a section'],
  [inGroup('bearer_token: "hunter2'), '3: not valid YAML: a quote'],
  [inGroup('bearer_token: *hunter2'), '3: not valid YAML: * begins an alias'],
  [inGroup('bearer_token: !hunter2'), '3: not valid YAML'],
  [inGroup('bearer_token: "a\\nhunter2"'), '3: groups[0].bearer_token: expected one line'],
  [
    inGroup('bearer_token: hunter2\n    basic_auth: {}'),
    '3: groups[0].bearer_token: cannot be set together with basic_auth',
  ],
  [
    inGroup('bearer_token_file: /no/such'),
    '3: groups[0].bearer_token_file: cannot read /no/such: no such file or directory',
  ],
  [
    inGroup('tls_config: {key_file: "-----BEGIN hunter2"}'),
    '3: groups[0].tls_config.key_file: expected a path',
  ],
  [
    inGroup('tls_config: {ca: hunter2}'),
    '3: groups[0].tls_config.ca: is not a certificate in PEM form',
  ],
  [
    inGroup('tls_config: {key: hunter2}'),
    '3: groups[0].tls_config: a certificate and its key go together',
  ],
  [
    inGroup('tls_config: {max_version: TLS11}'),
    '3: groups[0].tls_config.max_version: is below min_version',
  ],
  [client('groups: [default]'), '4: clients[0]: set one of: bearer_token'],
  [client('bearer_token: ""'), '5: clients[0].bearer_token: is empty'],
  [
    client('bearer_token: a\n    groups: [defualt]'),
    '6: clients[0].groups[0]: no group is named "defualt"; did you mean "default"?',
  ],
  [
    client('bearer_token: a\n    matchers: {team: a}'),
    '6: clients[0].matchers: expected a selector in quotes',
  ],
  [client('bearer_token: a\n    matchers: "{}"'), '6: clients[0].matchers[0]: expected a selector'],
  [
    client('bearer_token: hunter2\n  - {name: d, bearer_token: hunter2}'),
    '6: clients[1].bearer_token: is the same as',
  ],
  [client('basic_auth_user: u'), '5: clients[0].basic_auth_user: is not under basic_auth_users'],
  [
    client('certificate_name: u'),
    '5: clients[0].certificate_name: needs a client_auth_type that verifies',
  ],
];
const webMistakes = [
  ['basic_auth_users: {u: hunter2}', '1: basic_auth_users.u: expected a bcrypt hash'],
  ['basic_auth_user: {}', '1: basic_auth_user: unknown key; did you mean "basic_auth_users"?'],
  ['tls_server_config: {}', '1: tls_server_config: set cert_file and key_file'],
];

function assertRefused(work: () => unknown, beginning: string) {
  assert.throws(work, (error: Error) => {
    assert.ok(error instanceof UsageError, error.stack);
    assert.equal(error.message.slice(0, beginning.length), beginning);
    return !error.message.includes('hunter2');
  });
}

for (const [text, message] of mistakes) {
  test(message.split('\n')[0], () =>
    assertRefused(() => checkClients(parse(text), { path: 'c.yml', text }), `c.yml:${message}`),
  );
}
for (const [text, message] of webMistakes)
  test(message, () => assertRefused(() => parse(GROUPS, {}, text), `w.yml:${message}`));
