// What the user has set, kept in the browser across reloads, beds and nights.
// Each port has its own localStorage. A cookie reaches all ports, but is small and may expire. So
// both have a copy, and the newer counts.

const NAME = "somnostream-page";
const YEAR_S = 365 * 86400;

function unpacked(base64) {
  try {
    const bytes = Uint8Array.from(atob(base64), (each) => each.charCodeAt(0));
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    return { at: 0 };
  }
}

function newest() {
  const own = unpacked(localStorage.getItem(NAME));
  const shared = unpacked(document.cookie.match(`${NAME}=([^;]*)`)?.[1]);
  return shared.at > own.at ? shared : own;
}

export const kept = { lanes: [], removed: [], span_s: 30, sound: false, ...newest() };

export function keep(changes) {
  Object.assign(kept, newest(), changes, { at: Date.now() });
  const bytes = new TextEncoder().encode(JSON.stringify(kept));
  const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  localStorage.setItem(NAME, base64);
  // biome-ignore lint/suspicious/noDocumentCookie: cookieStore needs TLS
  document.cookie = `${NAME}=${base64}; max-age=${YEAR_S}; samesite=strict`;
}

// Another tab may have changed it.
for (const type of ["focus", "pointerdown", "keydown"]) {
  addEventListener(type, () => Object.assign(kept, newest()), { capture: true });
}
