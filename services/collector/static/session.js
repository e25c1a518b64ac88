// The admin token. It lives in this tab only, and is asked for when a call first needs it.

import { call, explain } from "./api.js";
import { byId, write } from "./dom.js";

const KEY = "edgehive-token";
const dialog = byId("token-dialog");
const form = byId("token-form");
let token = null;

export class Cancelled extends Error {}

export async function callAsAdmin(path, options = {}) {
  if (!token) await ask();
  if (!token) throw new Cancelled();
  try {
    return await call(path, { ...options, token });
  } catch (error) {
    if (error.status === 401) keep(null);
    throw error;
  }
}

function ask() {
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
}

async function signIn(candidate) {
  try {
    if (/[^\x20-\x7e]/.test(candidate)) return write("token-error", "That is not the admin token.");
    await call("api/v1/token", { token: candidate });
    keep(candidate);
    dialog.close();
  } catch (error) {
    write("token-error", error.status === 401 ? "That is not the admin token." : `Cannot check it: ${explain(error)}.`);
  }
}

function keep(value) {
  token = value;
  write("sign", token ? "Sign out" : "Sign in");
  byId("locked").hidden = Boolean(token);
  inStorage((storage) => (token ? storage.setItem(KEY, token) : storage.removeItem(KEY)));
}

function inStorage(work) {
  try {
    return work(sessionStorage);
  } catch {
    return null; // The browser forbids storage, so the token lasts until the page is reloaded.
  }
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  signIn(form.elements.token.value.trim());
});
dialog.addEventListener("close", () => {
  form.reset();
  write("token-error", "");
});
byId("token-cancel").addEventListener("click", () => dialog.close());
byId("sign").addEventListener("click", () => (token ? keep(null) : ask()));
keep(inStorage((storage) => storage.getItem(KEY)));

// A link can carry the token in its fragment, which no server or log sees.
if (location.hash.startsWith("#token=")) {
  signIn(decodeURIComponent(location.hash.slice("#token=".length)));
  history.replaceState(null, "", location.pathname);
}
