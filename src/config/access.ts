// Guards against a mistake in a file that would let more be read than its author meant.
import type { AccessKeys } from './document.ts';
import type { ClientConfig, Config, WebConfig } from './types.ts';

export const CONFIG_ACCESS_KEYS: AccessKeys = {
  'clients[].groups': 'let the client read every group',
  'clients[].matchers': 'let the client read every series',
};

export const WEB_ACCESS_KEYS: AccessKeys = {
  'tls_server_config.client_auth_type': 'ask for no client certificate',
  'tls_server_config.client_allowed_sans': 'accept a certificate with any name',
};

interface Files {
  readonly config: Config;
  readonly web: WebConfig;
}

export function needsCredentials({ config, web }: Files): boolean {
  return config.clients.length > 0 || Object.keys(web.basic_auth_users).length > 0;
}

export function isBound({ groups, matchers }: Pick<ClientConfig, 'groups' | 'matchers'>): boolean {
  return groups !== undefined || matchers.length > 0;
}

/** The users of `basic_auth_users` whom no client names. They may read everything. */
export function unnamedUsers({ config, web }: Files): string[] {
  return Object.keys(web.basic_auth_users).filter(
    (user) => !config.clients.some((client) => client.basic_auth_user === user),
  );
}

/** Describes a check on clients that `before` makes and `after` does not, if there is one. */
export function droppedCheck(before: Files, after: Files): string | undefined {
  if (needsCredentials(before) && !needsCredentials(after))
    return 'no clients or basic_auth_users are left, which switches authentication off';
  const [was, is] = [before.web.tls_server_config, after.web.tls_server_config];
  for (const check of ['Require', 'Verify']) {
    if (was?.client_auth_type.includes(check) && !is?.client_auth_type.includes(check))
      return `client_auth_type would no longer ${check.toLowerCase()} a client certificate`;
  }
  if (was?.client_allowed_sans && !is?.client_allowed_sans)
    return 'client_allowed_sans is gone, which admits a certificate with any name';
  const unbound = unnamedUsers(after).find((user) =>
    before.config.clients.some((client) => client.basic_auth_user === user && isBound(client)),
  );
  return (
    unbound &&
    `the user "${unbound}" has lost its entry in clients but is still in basic_auth_users, which lets it read everything`
  );
}
