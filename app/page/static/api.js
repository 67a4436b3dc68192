// Talks to the server, with the API key if one was given.

const KEY = "offerset-key";

export class Refusal extends Error {
  constructor(status, { field, message }) {
    super(field ? `${field}: ${message}` : message);
    this.status = status;
  }
}

export const hasKey = () => sessionStorage.getItem(KEY) !== null;
export const useKey = (key) => sessionStorage.setItem(KEY, key);

export async function ask(path, body) {
  const headers = hasKey() ? { Authorization: `Bearer ${sessionStorage.getItem(KEY)}` } : {};
  const sent = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const reply = await fetch(path, { headers, ...sent }).catch(() => {
    throw new Error("The server cannot be reached.");
  });
  const data = await reply.json().catch(() => ({ error: { message: `Status ${reply.status}` } }));
  if (!reply.ok) throw new Refusal(reply.status, data.error);
  return data;
}

/** Like `ask`, but gives null for a call that a later one has overtaken. */
export function latestOnly() {
  let turn = 0;
  return async (...request) => {
    const own = ++turn;
    const data = await ask(...request);
    return own === turn ? data : null;
  };
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function curl(request) {
  const lines = [
    `curl -s ${quoted(new URL("recommend", location.href).href)} -H 'Content-Type: application/json'`,
    ...(hasKey() ? ['-H "Authorization: Bearer $OFFERSET_API_KEY"'] : []),
    `-d ${quoted(JSON.stringify(request))}`,
  ];
  return lines.join(" \\\n  ");
}
