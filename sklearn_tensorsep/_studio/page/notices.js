// The problem and the running job, at the foot of the window.
import { byId } from "./dom.js";

const problem = byId("problem");
const job = byId("job");
let began = null;

byId("dismiss").onclick = () => showProblem(null);

export function showProblem(text) {
  problem.hidden = !text;
  problem.firstElementChild.textContent = text;
}

export const shownProblem = () => problem.firstElementChild.textContent;

export function showJob(text, fraction = null, cancel = null) {
  const [label, bar] = [job.querySelector("span"), job.querySelector("progress")];
  if (label.textContent !== (text ?? "")) [label.textContent, began] = [text, Date.now()];
  job.hidden = !text;
  if (fraction) bar.value = fraction;
  else bar.removeAttribute("value");
  const percent = fraction ? `${Math.round(100 * fraction)}%, ` : "";
  byId("elapsed").textContent = `${percent}${Math.round((Date.now() - began) / 1000)} s`;
  byId("cancel").onclick = cancel;
}

// Wrap a handler, so that its error is shown.
export function guarded(handler) {
  return async (...values) => {
    try {
      await handler(...values);
    } catch (error) {
      showProblem(error.message);
    }
  };
}
