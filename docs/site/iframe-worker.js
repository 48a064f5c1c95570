// The theme searches in a web worker, which browsers refuse to start from a file:// address.
// There, this runs the worker's script in a hidden frame. The theme looks for this file's name,
// and would otherwise load a script for the same purpose from the internet.
if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(url) {
      super();
      const frame = Object.assign(document.createElement("iframe"), { hidden: true });
      const scope = document.body.appendChild(frame).contentWindow;
      const send = (target, data) => target.dispatchEvent(new MessageEvent("message", { data }));
      const script = Object.assign(scope.document.createElement("script"), { src: url });
      const loaded = new Promise((resolve) => script.addEventListener("load", resolve));
      scope.postMessage = (data) => send(this, data);
      this.postMessage = (data) => loaded.then(() => send(scope, data));
      scope.document.head.appendChild(script);
    }
  };
}
