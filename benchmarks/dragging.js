// Moves the first slider in `root` and watches the picture that `selector` finds.
async (root, selector) => {
  const handle = [...root.querySelectorAll(".noUi-handle")].find((one) => one.checkVisibility());
  handle.focus();
  const frame = () => new Promise(requestAnimationFrame);
  const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
  const press = (key) => handle.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
  const picture = () => {
    const element = root.querySelector(selector);
    return element && (element.getAttribute("d") || element.src);
  };
  const nextPicture = (before) =>
    new Promise((resolve) => {
      const observer = new MutationObserver(() => {
        if (!picture() || picture() === before) return;
        observer.disconnect();
        resolve();
      });
      observer.observe(root, { subtree: true, childList: true, attributes: true });
    });

  const delays = [];
  for (let move = 0; move < 41; move++) {
    const drawn = nextPicture(picture());
    const start = performance.now();
    press("ArrowRight");
    await drawn;
    await frame();
    delays.push(performance.now() - start);
    await pause(350 + (move % 17)); // so that moves fall at every phase of a frame
  }

  // A drag: one notch on every frame, to and fro.
  const seconds = 5;
  const ends = performance.now() + 1000 * seconds;
  let updates = 0;
  for (let move = 0, last = picture(); performance.now() < ends; move++) {
    press(move % 240 < 120 ? "ArrowRight" : "ArrowLeft");
    await frame();
    if (picture() && picture() !== last) [updates, last] = [updates + 1, picture()];
  }
  await pause(1500);
  return { delay: delays.sort((a, b) => a - b)[20], rate: updates / seconds };
}
