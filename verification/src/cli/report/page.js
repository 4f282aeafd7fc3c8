for (const timeline of document.querySelectorAll(".timeline")) {
  const all = [...timeline.querySelectorAll("tbody tr")];
  const pane = timeline.querySelector(".rows");
  const mutexes = timeline.querySelector("input");
  const shown = () => all.filter((row) => mutexes.checked || !row.matches(".mutex"));
  let current;

  function show(row) {
    current = row ?? current;
    const place = all.indexOf(current);
    all.forEach((other, index) => {
      other.classList.toggle("current", index === place);
      other.classList.toggle("later", index > place);
    });
    const rows = shown();
    const passed = rows.filter((other) => !other.matches(".later")).length;
    timeline.querySelector("output").textContent = `${passed} of ${rows.length}`;
    const top = current.getBoundingClientRect().top - pane.getBoundingClientRect().top;
    pane.scrollTop += top - pane.clientHeight * 0.7;
  }

  const crashes = () => all.filter((row) => row.matches(".crash"));
  const moves = {
    first: () => shown()[0],
    back: () => shown().findLast((row) => !row.matches(".later, .current")),
    next: () => shown().find((row) => row.matches(".later")),
    crash: () => crashes().find((row) => row.matches(".later")) ?? crashes()[0],
    last: () => all.at(-1),
  };
  const keys = { Home: "first", ArrowLeft: "back", ArrowRight: "next", End: "last" };

  timeline.addEventListener("click", ({ target }) => {
    show(moves[target.dataset.go]?.() ?? target.closest("tbody tr"));
  });
  timeline.addEventListener("keydown", (event) => {
    if (event.key in keys) {
      event.preventDefault();
      show(moves[keys[event.key]]());
    }
  });
  timeline.closest("details").addEventListener("toggle", () => show());
  timeline.querySelector("[data-go=crash]").disabled = crashes().length === 0;
  show(crashes().at(-1) ?? moves.last());
}

addEventListener("hashchange", () => {
  document.getElementById(location.hash.slice(1))?.setAttribute("open", "");
});
