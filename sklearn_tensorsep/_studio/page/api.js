// Requests to the server. Addresses are relative, so each carries the token.

export const STOPPED =
  "The studio has stopped. Your work is saved. Run “tensorsep studio” again, and use the page " +
  "that it opens.";

export const addressOf = (...parts) => ["projects", ...parts].map(encodeURIComponent).join("/");

function parsed(status, text) {
  if (status === 200) return JSON.parse(text);
  if (status === 0 || status === 403) throw new Error(STOPPED);
  const isExplained = text.startsWith("{");
  throw new Error(isExplained ? JSON.parse(text).error : "Something went wrong in the studio.");
}

export async function request(address, method = "GET", body = undefined) {
  const response = await fetch(address, { method, body: JSON.stringify(body) }).catch(() => null);
  return parsed(response?.status ?? 0, await response?.text());
}

// It resolves to null if the signal aborts it. Unlike fetch, this reports its progress.
export async function upload(address, file, onProgress, signal) {
  const sender = new XMLHttpRequest();
  sender.open("POST", `${address}?${new URLSearchParams({ name: file.name })}`);
  sender.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
  signal.onabort = () => sender.abort();
  await new Promise((resolve) => {
    sender.onloadend = resolve;
    sender.send(file);
  });
  return signal.aborted ? null : parsed(sender.status, sender.responseText);
}
