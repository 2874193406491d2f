// Fills the page, and keeps the replay, the charts and the events on one clock.

const WHOLE_FLIGHT = [DATA.start, DATA.end];
const state = { time: DATA.focus.time, vehicle: DATA.focus.vehicle, span: WHOLE_FLIGHT, playing: null, played: false };
const handlers = { onSeek: seek, onZoom: zoom };
const teamCharts = DATA.teamCharts.map((spec) => new Chart(byId("team-charts"), spec, handlers));
const scene = new Scene(byId("scene"), { onMove: drawScene, onSelect: select });
let vehicleCharts = [];
let eventRows = [];

function drawScene() {
  byId("readout").textContent = scene.draw(state.time, state.vehicle, byId("follow").checked);
}

function seek(t) {
  state.time = clamp(t, DATA.start, DATA.end);
  state.played = true;
  showTime();
}

function showTime() {
  const t = state.time;
  byId("slider").value = t;
  byId("clock").textContent = `${t.toFixed(2)} s`;
  for (const chart of [...teamCharts, ...vehicleCharts]) chart.setTime(t);
  for (const { event, row } of eventRows) row.classList.toggle("now", event.start - 0.05 <= t && t <= event.end + 0.05);
  drawScene();
}

function redraw() {
  for (const chart of teamCharts) chart.draw(state.span);
  for (const chart of vehicleCharts) chart.draw(state.span, byId("limits").checked);
  showTime();
}

function zoom(span) {
  if (span[1] - span[0] < 0.01) return;
  state.span = span;
  byId("unzoom").hidden = span === WHOLE_FLIGHT;
  redraw();
}

/** A vehicle chart holds every vehicle's samples end to end, and limits for each. */
function select(i) {
  state.vehicle = byId("vehicle").selectedIndex = i;
  byId("vehicle-charts").replaceChildren();
  vehicleCharts = DATA.vehicleCharts.map((spec) => {
    const size = spec.times.length;
    const series = spec.series.map((line) => ({ ...line, values: line.values.subarray(i * size, (i + 1) * size) }));
    const limits = spec.limits.map((limit) => ({ ...limit, value: limit.value[i] })).filter((limit) => Number.isFinite(limit.value));
    return new Chart(byId("vehicle-charts"), { ...spec, series, limits }, handlers);
  });
  if (byId("level").value === "vehicle") listEvents();
  redraw();
}

function pause() {
  cancelAnimationFrame(state.playing);
  state.playing = null;
  byId("play").textContent = "Play";
}

function togglePlay() {
  if (state.playing !== null) return pause();
  // The page opens on the closest approach, but the first replay is of the whole flight.
  if (!state.played || state.time >= DATA.end) seek(DATA.start);
  let last = null;
  const advance = (now) => {
    seek(state.time + ((now - (last ?? now)) / 1000) * byId("speed").value);
    last = now;
    if (state.time < DATA.end) state.playing = requestAnimationFrame(advance);
    else pause();
  };
  state.playing = requestAnimationFrame(advance);
  byId("play").textContent = "Pause";
}

function listEvents() {
  const list = byId("events");
  list.replaceChildren();
  const shown = byId("level").value;
  eventRows = DATA.events
    .filter((event) => (shown === "vehicle" ? event.vehicles.includes(state.vehicle) : event.level >= shown))
    .map((event) => {
      const row = add(add(list, "li"), "button", `level-${event.level}`);
      const ends = new Set([event.start.toFixed(2), event.end.toFixed(2)]);
      add(row, "span", "muted", `${[...ends].join("–")} s`);
      add(row, "span", "", event.text);
      row.onclick = () => {
        if (event.vehicles.length && !event.vehicles.includes(state.vehicle)) select(event.vehicles[0]);
        seek(event.start);
      };
      return { event, row };
    });
  if (!eventRows.length) add(list, "li", "muted", "None.");
  if (DATA.eventsLeftOut) add(list, "li", "muted", `${DATA.eventsLeftOut} more events, none graver than these, are left out.`);
}

function fillText() {
  byId("title").textContent = DATA.title;
  byId("subtitle").textContent = DATA.subtitle;
  byId("verdict").textContent = DATA.verdict.text;
  byId("verdict").classList.add(`level-${DATA.verdict.level}`);
  for (const note of DATA.notes) add(byId("notes"), "p", "note", note);
  for (const { label, value, detail, level } of DATA.tiles) {
    const tile = add(byId("tiles"), "div", level ? `tile level-${level}` : "tile");
    add(tile, "div", "muted", label);
    add(tile, "b", "", value);
    add(tile, "div", "muted", detail);
  }
  for (const name of DATA.names) add(byId("vehicle"), "option", "", name);
  for (const [key, value] of DATA.settings) {
    add(byId("settings"), "dt", "", key);
    add(byId("settings"), "dd", "", value);
  }
}

function connectControls() {
  Object.assign(byId("slider"), { min: DATA.start, max: DATA.end, oninput: (event) => seek(Number(event.target.value)) });
  byId("play").onclick = togglePlay;
  byId("follow").onchange = drawScene;
  byId("limits").onchange = redraw;
  byId("level").onchange = listEvents;
  byId("unzoom").onclick = () => zoom(WHOLE_FLIGHT);
  byId("vehicle").onchange = (event) => select(event.target.selectedIndex);
  for (const button of document.querySelectorAll("[data-view]")) {
    button.onclick = () => {
      scene.camera.reset(button.dataset.view);
      drawScene();
    };
  }
  document.onkeydown = (event) => {
    if (event.target !== document.body && event.target !== byId("slider")) return;
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const step = { ArrowLeft: -0.02, ArrowRight: 0.02 }[event.key];
    if (step) seek(state.time + step * (event.shiftKey ? 50 : 1));
    else if (event.key === " ") togglePlay();
    else return;
    event.preventDefault();
  };
  window.onresize = redraw;
  matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
}

fillText();
// A long list opens on its gravest events.
if (DATA.events.length > 30) byId("level").value = Math.max(...DATA.events.map((event) => event.level));
listEvents();
connectControls();
select(state.vehicle);
