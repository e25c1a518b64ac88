// Calls to the collector. Paths are relative, so the dashboard also works under a proxy's prefix.

const PATIENCE = 10000;

export class Refusal extends Error {
  constructor(status, detail) {
    const reason = Array.isArray(detail) ? detail[0]?.msg : detail;
    super(reason ?? `the collector answered ${status}`);
    this.status = status;
  }
}

export async function call(path, { method = "GET", body, token } = {}) {
  const response = await fetch(path, {
    method,
    headers: { ...(body && { "Content-Type": "application/json" }), ...(token && { Authorization: `Bearer ${token}` }) },
    body: body && JSON.stringify(body),
    cache: "no-store",
    signal: AbortSignal.timeout(PATIENCE),
  });
  if (!response.ok) throw new Refusal(response.status, (await response.json().catch(() => null))?.detail);
  return response.status === 204 ? null : response.json();
}

export const explain = (error) => (error instanceof Refusal ? error.message : "the collector cannot be reached");
