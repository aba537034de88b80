// The piano roll's tools, and what follows the selection and the playing position.
import { byId, element, option, playerLabel } from "./dom.js";
import { setUpKeyboard } from "./keyboard.js";
import { Notes, isDoubtful, isPinned, pitchName } from "./notes.js";
import { clock } from "./player/transport.js";
import { setUpPointer } from "./pointer.js";
import { Roll } from "./roll.js";
import { Viewport } from "./viewport.js";

export class Editor {
  constructor(project, listening) {
    const { transport } = listening;
    const [notes, view] = [new Notes(project), new Viewport()];
    const roll = new Roll(project, notes, view, listening);
    Object.assign(this, { project, transport, notes, view, roll });
    setUpPointer(roll, notes, view, transport);
    setUpKeyboard(notes, view, transport);
    this.setUpTools();
    transport.seekOn(byId("ruler"), (fraction) => view.start + fraction * view.span);
    notes.addEventListener("change", () => this.showNotes());
    project.addEventListener("status", () => {
      // While requests are on their way, only the server knows how far the history reaches.
      byId("undo").disabled = !project.work?.can_undo && !project.nWaiting;
      byId("redo").disabled = !project.work?.can_redo && !project.nWaiting;
    });
    view.addEventListener("change", () => this.showPosition());
    listening.addEventListener("position", () => this.follow());
    new ResizeObserver(() => this.showPosition()).observe(byId("view"));
  }

  setUpTools() {
    const { project, notes, view, transport } = this;
    const focus = () => notes.current?.[1] ?? transport.position;
    const tools = {
      undo: () => project.act("undo"),
      redo: () => project.act("redo"),
      "next-doubtful": () => this.selectNextDoubtful(),
      "add-note": () => {
        notes.add(transport.position, Math.round(notes.current?.[3] ?? (view.low + view.high) / 2));
        view.reveal(transport.position);
      },
      "delete-notes": () => notes.remove(),
      "zoom-in": () => view.zoom(1.6, focus()),
      "zoom-out": () => view.zoom(1 / 1.6, focus()),
      "zoom-all": () => view.show(view.start, Infinity),
    };
    for (const [id, onclick] of Object.entries(tools)) byId(id).onclick = onclick;
    // The keys should go on working after a click, and a disabled button would lose the focus.
    byId("editor").addEventListener("click", ({ target, detail }) => {
      const button = target.closest("button");
      const returns = detail || button?.matches("#give *, #add-note, #delete-notes, #next-doubtful");
      if (button && returns) byId("roll").focus({ preventScroll: true });
    });
    byId("scroll").oninput = (event) => view.show(Number(event.target.value));
    byId("swap").onsubmit = (event) => {
      event.preventDefault();
      const { first, second } = event.target.elements;
      if (first.value === second.value) byId("selection").textContent = "Choose two players to swap.";
      else notes.swap(Number(first.value), Number(second.value), this.swapTime);
    };
  }

  get swapTime() {
    return this.notes.current?.[1] ?? this.transport.position;
  }

  selectNextDoubtful() {
    const { shown, current } = this.notes;
    const next = current ? shown.indexOf(current) + 1 : shown.findIndex((n) => n[2] > this.transport.position);
    const note = shown.slice(Math.max(next, 0)).find(isDoubtful) ?? shown.find(isDoubtful);
    if (!note) return;
    this.notes.select([note]);
    this.view.reveal(note[1]);
  }

  showRun(run) {
    const { notes } = this;
    this.runId = run.id;
    this.view.reset(notes.duration, byId("view").clientWidth);
    const players = [...run.players.entries()].filter(([, player]) => player.has_notes);
    const buttons = players.map(([index, player]) =>
      element("button", { onclick: () => notes.give(index) }, ...playerLabel(player, index)),
    );
    byId("give").replaceChildren(byId("give").firstElementChild, ...buttons);
    byId("swap").querySelectorAll("select").forEach((menu, place) => {
      menu.replaceChildren(...players.map(([index, player]) => option(index, player.name)));
      menu.selectedIndex = place;
    });
    byId("swap").hidden = players.length < 2;
    byId("only-notes").hidden = run.by_notes;
  }

  showNotes() {
    const { work } = this.project;
    if (!work?.run) {
      this.runId = null;
      return;
    }
    if (work.run.id !== this.runId) this.showRun(work.run);
    const { shown, selected } = this.notes;
    this.view.include(shown);
    for (const button of [byId("delete-notes"), ...byId("give").querySelectorAll("button")]) {
      button.disabled = !selected.size;
    }
    byId("next-doubtful").disabled = !shown.some(isDoubtful);
    byId("selection").textContent = this.selectionInWords();
    this.showPosition();
  }

  selectionInWords() {
    const { shown, selected, current, players } = this.notes;
    if (selected.size > 1) return `${selected.size} notes are selected.`;
    if (!current) {
      const counts = `Notes: ${shown.length}. Doubtful, and drawn hollow: ${shown.filter(isDoubtful).length}.`;
      return `${counts} Click a note to give it to another player.`;
    }
    const [source, onset, offset, pitch] = current;
    const state = isPinned(current) ? ", pinned" : isDoubtful(current) ? ", doubtful" : "";
    const when = `from ${clock(onset)} to ${clock(offset)}`;
    return `${players[source].name} has ${pitchName(Math.round(pitch))} ${when}${state}.`;
  }

  // The view turns the page with the music, unless the user has scrolled away from it.
  follow() {
    const { view, transport } = this;
    const hasJumped = Math.abs(transport.position - this.lastPosition) > 1 || !transport.playing;
    const wasSeen = view.holds(this.lastPosition);
    const hasMoved = transport.position !== this.lastPosition;
    this.lastPosition = transport.position;
    if (hasMoved && (wasSeen || hasJumped) && !this.roll.drag) view.reveal(transport.position);
    this.showPosition();
  }

  showPosition() {
    const { view, transport } = this;
    if (!transport.stems) return;
    const x = (time) => ((time - view.start) / view.span) * byId("view").clientWidth;
    const { from, to } = transport.loop;
    byId("playhead").style.transform = `translateX(${x(transport.position) - 1}px)`;
    Object.assign(byId("loop-shade").style, { left: `${x(from)}px`, width: `${x(to) - x(from)}px` });
    const max = view.duration - view.span;
    Object.assign(byId("scroll"), { max, value: view.start, disabled: max <= 0 });
    byId("swap").elements.time.value = clock(this.swapTime);
  }
}
