// A worker that keeps time for its page, whose own timers run once a minute in a hidden tab.

setInterval(() => postMessage(null), 500);
