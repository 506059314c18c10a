/** A call of the JSON API by GET, or as a form where `init` says POST. */
export async function api(
  url: string,
  route: string,
  parameters: Record<string, string> | string[][] = {},
  init: RequestInit = {},
) {
  const form = new URLSearchParams(parameters);
  const response = await (init.method === 'POST'
    ? fetch(`${url}/api/v1/${route}`, { ...init, body: form })
    : fetch(`${url}/api/v1/${route}?${form}`, init));
  return { code: response.status, ...(await response.json()) };
}
