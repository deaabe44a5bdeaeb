import { byId } from "../dom.js";

/** Makes a button copy `getText()`. Over plain HTTP a page has no clipboard, so the text is shown instead. */
export function copyOnClick(button, getText) {
  const label = button.textContent;
  button.onclick = async () => {
    const text = getText();
    try {
      await navigator.clipboard.writeText(text);
      button.style.minWidth = `${button.offsetWidth}px`;
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = label), 1500);
    } catch {
      byId("copy-dialog").showModal();
      Object.assign(byId("copy-dialog").querySelector("textarea"), { value: text }).select();
    }
  };
}
