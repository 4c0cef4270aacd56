for (const comparison of document.querySelectorAll(".comparison")) {
  const stage = comparison.querySelector(".stage");
  const thumbnails = comparison.querySelectorAll(".thumbnails img");

  const show = (side, index) => {
    comparison.querySelector(`select.${side}`).selectedIndex = index;
    const { src, alt } = thumbnails[index];
    Object.assign(stage.querySelector(`img.${side}`), { src, alt });
  };

  for (const side of ["left", "right"]) {
    const chooser = comparison.querySelector(`select.${side}`);
    chooser.addEventListener("change", () => show(side, chooser.selectedIndex));
  }
  thumbnails.forEach((image, index) => image.addEventListener("click", () => show("left", index)));
  stage.querySelector("input").addEventListener("input", ({ target }) => {
    stage.style.setProperty("--split", `${target.value}%`);
  });

  // The thumbnails are the original, then the rivals from the best down.
  show("left", thumbnails.length > 2 ? thumbnails.length - 1 : 0);
  show("right", 1);
}
