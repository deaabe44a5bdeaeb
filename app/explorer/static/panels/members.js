// The group or the query point as a list, and under it a field that finds places by name.

import { button, byId, element, setRowCount, setValue } from "../dom.js";
import { axisNames, coordinates, memberLetter } from "../format.js";
import { takes } from "../queries.js";
import { effective, fieldsOf, withMember } from "../question.js";
import { PlaceField } from "./place_field.js";

const memberOf = ({ point, name, stored }) => ({ point, name, id: stored?.id });

export class MembersPanel {
  #map;
  #edit;
  #question;
  #finder;
  #fields = [];

  constructor(map, card, edit) {
    [this.#map, this.#edit] = [map, edit];
    this.#finder = new PlaceField(map, (place) => {
      if (this.#hasMembers) return edit(withMember(this.#question, memberOf(place)), { fit: true });
      map.move((camera) => (camera.view = [...camera.project(place.point), camera.span]));
      if (place.stored) card.open({ stored: place.stored, points: map.scene.points });
    });
    this.#finder.input.id = "find";
    byId("finder").append(this.#finder.element);
    byId("clear").onclick = () => edit({ members: [] });
  }

  show({ dataset }, question) {
    this.#question = question;
    const { members } = effective(question);
    const isGroup = takes(question) === "group";
    byId("members-name").textContent = isGroup ? "Group" : "Query point";
    byId("members-columns").textContent = isGroup ? "place × weight" : "";
    byId("members").classList.toggle("single", !isGroup);
    byId("clear").hidden = !this.#hasMembers;
    byId("finder").hidden = !isGroup && members.length > 0;
    const prompt = this.#hasMembers ? `Add a name, or ${axisNames(dataset)}` : "Find a point by name";
    Object.assign(this.#finder.input, { placeholder: prompt, ariaLabel: prompt });

    setRowCount(byId("members"), members.length, (index) => this.#makeRow(index));
    members.forEach(({ point, name, weight }, index) => {
      const [badge, , weightField] = byId("members").children[index].children;
      const field = this.#fields[index];
      badge.textContent = isGroup ? memberLetter(index) : "Q";
      badge.classList.toggle("repeller", weight < 0);
      field.show(name ?? coordinates(point));
      Object.assign(field.input, { ariaLabel: `Place of ${badge.textContent}`, title: coordinates(point) });
      setValue(weightField, weight);
    });
  }

  get #hasMembers() {
    return fieldsOf(this.#question).includes("members");
  }

  #makeRow(index) {
    const letter = memberLetter(index);
    const change = (parts, options) => {
      const { members } = this.#question;
      this.#edit({ members: members.with(index, { ...members[index], ...parts }) }, options);
    };
    this.#fields[index] = new PlaceField(this.#map, (place) => change(memberOf(place), { fit: true }));
    const weight = element("input", { className: "weight", type: "number", step: "any", required: true });
    weight.ariaLabel = `Weight of ${letter}`;
    weight.oninput = () => weight.validity.valid && change({ weight: weight.valueAsNumber });
    const remove = button("×", null, { className: "remove", ariaLabel: `Remove ${letter}`, title: "Remove" });
    remove.onclick = () => {
      this.#edit({ members: this.#question.members.toSpliced(index, 1) });
      if (!remove.isConnected) byId("clear").focus();
    };
    return element("li", {}, element("span", { className: "badge" }), this.#fields[index].element, weight, remove);
  }
}
