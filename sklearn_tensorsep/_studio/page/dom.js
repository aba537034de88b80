// Making elements. What they are given is always text, and never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const option = (value, text) => element("option", { value }, text);

// A player's number and name, since colour alone would not do for everybody.
export function playerLabel(player, index) {
  const number = element("span", { className: "number" }, index + 1);
  number.style.setProperty("--colour", player.colour);
  return [number, player.name];
}
