// Both sounds of a player run in step. The switch only fades between them.
const FADE_SECONDS = 0.005;
let context, stopPlaying = () => {};

function decoded(audio) {
  const text = atob(audio.src.split(",")[1]);
  const bytes = Uint8Array.from(text, (letter) => letter.charCodeAt(0));
  return context.decodeAudioData(bytes.buffer);
}

async function play(player) {
  context ??= new AudioContext();
  const button = player.querySelector("button");
  const choices = [...player.querySelectorAll("input")];
  const bar = player.querySelector("progress");
  const output = new GainNode(context);
  let sources = [], timer, isStopped = false;
  button.textContent = "Stop";
  stopPlaying = () => {
    isStopped = true;
    sources.forEach((source) => source.stop());
    output.disconnect();
    clearInterval(timer);
    button.textContent = "Play";
    bar.value = 0;
  };

  const buffers = await Promise.all([...player.querySelectorAll("audio")].map(decoded));
  if (isStopped) return;
  const start = context.currentTime + 0.05;
  const length = Math.min(...buffers.map((buffer) => buffer.duration));
  const gains = choices.map((choice) => new GainNode(context, { gain: +choice.checked }));
  sources = buffers.map((buffer, index) => {
    const source = new AudioBufferSourceNode(context, { buffer, loop: true, loopEnd: length });
    source.connect(gains[index]).connect(output);
    source.start(start);
    return source;
  });
  output.connect(context.destination);
  player.onchange = () => gains.forEach(({ gain }, index) => {
    gain.setTargetAtTime(+choices[index].checked, context.currentTime, FADE_SECONDS);
  });
  timer = setInterval(() => {
    bar.value = (Math.max(context.currentTime - start, 0) / length) % 1;
  }, 50);
}

for (const player of document.querySelectorAll(".player")) {
  const button = player.querySelector("button");
  player.classList.add("scripted");
  button.onclick = () => {
    const wasPlaying = button.textContent === "Stop";
    stopPlaying();
    if (!wasPlaying) play(player);
  };
}
