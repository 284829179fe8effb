// The socket to the monitor. It never gives up, and silence counts as a lost link.

const SILENT_MS = 6000;
const RETRY_MS = 1000;

export const link = {
  isUp: false,
  /** When it was last known to be up; null before its first message. */
  heardAt: null,
  /** Why it is down, if the monitor has said so. */
  refusal: "",
};

let socket = null;

/** Whether the command could be sent. */
export function send(command) {
  if (link.isUp) socket.send(JSON.stringify(command));
  return link.isUp;
}

/** `onOpen` comes before a connection's first news, which tell everything anew. */
export function connect({ onOpen, onNews, onDown }) {
  const address = new URL(`socket${location.search}`, location.href);
  /** What is to happen at the moment `at`, unless news come first. */
  let due = null;

  const after = (ms, action) => {
    due = { at: performance.now() + ms, action };
  };

  function open() {
    socket = new WebSocket(address.href.replace(/^http/, "ws"));
    socket.onclose = giveUp;
    socket.onmessage = ({ data }) => {
      after(SILENT_MS, giveUp);
      const isFirst = !link.isUp;
      Object.assign(link, { isUp: true, heardAt: new Date(), refusal: "" });
      document.body.dataset.link = "up";
      if (isFirst) onOpen();
      onNews(JSON.parse(data));
    };
    after(SILENT_MS, giveUp);
  }

  async function giveUp() {
    due = null;
    socket.onclose = socket.onmessage = null;
    socket.close();
    link.isUp = false;
    document.body.dataset.link = "down";
    onDown();
    link.refusal = await whyRefused(address);
    after(RETRY_MS, open);
  }

  ticker().onmessage = () => due && performance.now() >= due.at && due.action();
  // A browser does not freeze a hidden tab that holds a lock.
  navigator.locks?.request("somnostream", { mode: "shared" }, () => new Promise(() => {}));
  open();
}

function ticker() {
  const createScriptURL = () => "static/ticker.js";
  const policy = globalThis.trustedTypes?.createPolicy("ticker", { createScriptURL });
  return new Worker(policy?.createScriptURL("") ?? createScriptURL());
}

/** A socket that fails tells no reason. A plain request to the same address does. */
async function whyRefused(address) {
  try {
    const response = await fetch(address, { signal: AbortSignal.timeout(RETRY_MS) });
    if (response.status === 401) return "It asks for its secret: load the page again.";
    return response.status === 503 || response.status === 404 ? await response.text() : "";
  } catch {
    return "";
  }
}
