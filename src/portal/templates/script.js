// No browser sends a fragment, and a provider's pages would drop it. So the links to providers take it along.
if (location.hash) {
  for (const link of document.querySelectorAll("[data-keeps-fragment] > a")) {
    link.search = `fragment=${encodeURIComponent(location.hash.slice(1))}&${link.search.slice(1)}`;
  }
}

// Each passkey button holds the options for one ceremony. The answer goes to the server as a field of its form.

const decode = (text) => Uint8Array.from(atob(text.replace(/-/g, "+").replace(/_/g, "/")), (c) => c.charCodeAt(0));
const encode = (buffer) =>
  btoa(String.fromCharCode(...new Uint8Array(buffer))).replace(/\+/g, "-").replace(/\//g, "_").replace(/=/g, "");

const PROBLEMS = {
  InvalidStateError: "This device already has a passkey for your account.",
  NotAllowedError: "No passkey was used: it was cancelled, took too long, or there is none on this device. Try again.",
};

// A browser runs one ceremony at a time.
let running;

async function ask(button, mediation) {
  running?.abort();
  running = new AbortController();
  const publicKey = JSON.parse(button.dataset.options);
  publicKey.challenge = decode(publicKey.challenge);
  for (const item of [publicKey.user, publicKey.allowCredentials, publicKey.excludeCredentials].flat()) {
    if (item) item.id = decode(item.id);
  }
  const request = { publicKey, mediation, signal: running.signal };
  const credential = await navigator.credentials[publicKey.user ? "create" : "get"](request);

  const response = {};
  for (const name of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
    if (credential.response[name]) response[name] = encode(credential.response[name]);
  }
  const value = JSON.stringify({ id: encode(credential.rawId), response });
  const answer = Object.assign(document.createElement("input"), { type: "hidden", name: "passkey", value });
  button.form.append(answer);
  button.form.submit();
  // The form holds no answer if the Back button returns to it.
  answer.remove();
}

// A passkey stands for the password, and mostly for the code. All other fields must be filled in first.
function isReady(button) {
  const creates = "user" in JSON.parse(button.dataset.options);
  const isReplaced = (field) => !creates && field.matches("[autocomplete~=webauthn], [name=password], [name=code]");
  return [...button.form.elements].every((field) => isReplaced(field) || field.reportValidity());
}

async function startAutofill(button) {
  const field = button.form.querySelector("[autocomplete~=webauthn]");
  if (field && (await PublicKeyCredential.isConditionalMediationAvailable?.())) {
    // Nobody has asked for it, so nobody is told if it fails.
    await ask(button, "conditional").catch(() => {});
  }
}

async function press(button) {
  const problem = button.nextElementSibling;
  problem.hidden = true;
  if (!isReady(button)) return;
  try {
    await ask(button);
  } catch (error) {
    if (error.name === "AbortError") return;
    problem.textContent = PROBLEMS[error.name] ?? `The browser could not use a passkey: ${error.message}`;
    problem.hidden = false;
    startAutofill(button);
  }
}

if (window.PublicKeyCredential) {
  for (const element of document.querySelectorAll("[data-with-passkeys]")) element.hidden = false;
  for (const element of document.querySelectorAll("[data-without-passkeys]")) element.hidden = true;
  for (const button of document.querySelectorAll("[data-options]")) {
    button.addEventListener("click", () => press(button));
    // With nothing else to prove who they are, the form's own button asks for the passkey too.
    if (!button.form.querySelector("[name=password], [name=confirmation]")) {
      button.form.addEventListener("submit", (event) => {
        event.preventDefault();
        press(button);
      });
    }
    if ("atOnce" in button.dataset) press(button);
    else if (button.nextElementSibling.hidden) startAutofill(button);
  }
}
