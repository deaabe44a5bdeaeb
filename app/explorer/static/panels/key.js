// The API key: asked for when the server wants one, and kept for this tab only.

import { byId } from "../dom.js";

const STORAGE_KEY = "nearfar-key";
let key = tryStorage(() => sessionStorage.getItem(STORAGE_KEY));
let asking = null;

export const storedKey = () => key;

/** Resolves to whether a key was entered. Requests that are refused together share one dialog. */
export function askForKey(status, refusedKey) {
  asking ??= new Promise((resolve) => {
    const dialog = byId("key-dialog");
    const form = dialog.querySelector("form");
    byId("key-reason").textContent = reason(status, refusedKey);
    dialog.returnValue = "";
    dialog.onclose = () => {
      const entered = dialog.returnValue === "use";
      if (entered) {
        key = form.elements.key.value.trim();
        tryStorage(() => sessionStorage.setItem(STORAGE_KEY, key));
      }
      form.reset();
      asking = null;
      resolve(entered);
    };
    dialog.showModal();
  });
  return asking;
}

function reason(status, refusedKey) {
  if (status === 403) return "That key can only read. Changing data needs the server's API key.";
  return refusedKey ? "The server does not know that key. Try again." : "Enter its API key, or its read key.";
}

/** A browser may forbid storage, and then the key lasts until the page is reloaded. */
function tryStorage(useStorage) {
  try {
    return useStorage();
  } catch {
    return null;
  }
}
