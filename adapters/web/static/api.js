// Talks to Stoker. The token stays in this tab's memory, and nowhere else.

const PATIENCE = 15000;

export const session = { user: null, role: null, has_users: false, has_token: false, token: "" };

export const mayCommand = () => (session.has_users ? session.role === "operator" : session.has_token);

export class LoginNeeded extends Error {}

export async function get(path, query = {}, patience = PATIENCE) {
  const response = await fetch(address(path, query), { signal: AbortSignal.timeout(patience) });
  const body = await response.json();
  if (response.ok) return body;
  throw response.status === 401 ? new LoginNeeded() : new Error(body.reason);
}

export function address(path, query) {
  const keys = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  return keys ? `${path}?${keys}` : path;
}

// Returns the answer with its status. The status is 0 if no answer of Stoker's came.
export async function post(path, keys, patience = PATIENCE) {
  const headers = { "Content-Type": "application/json" };
  // A header holds bytes, so the token goes as its UTF-8.
  if (session.token) headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(session.token))}`;
  try {
    const options = { method: "POST", headers, body: JSON.stringify(keys), signal: AbortSignal.timeout(patience) };
    const response = await fetch(path, options);
    return { ...(await response.json()), status: response.status };
  } catch {
    return { status: 0 };
  }
}
