// viser reports no clicks on HTML, so they reach the server through a hidden text input.
if (!window.shapemodListens) {
  window.shapemodListens = true;
  document.title = "shapemod";
  // `this` is the style element, which would vanish if its panel were minimised.
  document.head.append(this.cloneNode(true));
  let sent = 0;

  const send = (message) => {
    const relay = document.querySelector("div:has(> .relay) + div input");
    if (!relay) return;
    // React ignores `relay.value = ...`, but not the setter that it hides.
    const { set } = Object.getOwnPropertyDescriptor(HTMLInputElement.prototype, "value");
    set.call(relay, `${++sent} ${message}`);
    relay.dispatchEvent(new Event("input", { bubbles: true }));
  };

  document.addEventListener("click", (event) => {
    const sender = event.target.closest("[data-send]");
    if (sender) send(sender.dataset.send);
  });

  document.addEventListener("keydown", (event) => {
    const typing = event.target.matches("input[type=text], input:not([type]), textarea");
    if ((event.ctrlKey || event.metaKey) && event.key.toLowerCase() === "z" && !typing) {
      event.preventDefault();
      send(event.shiftKey ? "redo" : "undo");
    }
  });

  // When a click in the view chooses a call, bring its line into sight.
  let chosen;
  new MutationObserver(() => {
    const line = document.querySelector(".listing .chosen");
    if (line && line.dataset.send !== chosen) {
      chosen = line.dataset.send;
      line.scrollIntoView({ block: "nearest" });
    }
  }).observe(document.body, { childList: true, subtree: true });
}
