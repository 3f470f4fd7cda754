// The page's button and messages. call.js has the sound, and track.js shows it.
import { Call, explain } from "./call.js";
import { Track } from "./track.js";

const TALK_FROM_SHARE = 0.5; // Of the call. Until then the user listens.
const LEARNING_S = 3; // The echo removed is measured after this.
const DRAWING_MS = 30;
const LEAST_ECHO_POWER = 1e-6; // -60 dBFS. A quieter microphone has heard no echo to speak of.

const button = document.querySelector("button");
const progress = document.querySelector("progress");
const tracks = {
  plain: new Track("plain", "Plain microphone"),
  browser: new Track("browser", "The browser's canceller"),
  ours: new Track("ours", "subband-aec"),
};
let call = null;

function say(text) {
  const status = document.querySelector("#status");
  if (status.textContent !== text) status.textContent = text; // Or a screen reader would keep repeating it.
}

function draw() {
  progress.value = call.progress;
  say(call.progress < TALK_FROM_SHARE ? "Listen, and stay quiet." : "Now talk over the voice.");
  for (const [name, analyser] of Object.entries(call.analysers)) tracks[name].draw(analyser, call.progress);
}

function power(samples) {
  return samples.reduce((sum, sample) => sum + sample * sample, 0) / samples.length;
}

function show({ recordings, sampleRate, stats, lostMicrophone }) {
  const listening = (samples) => samples.subarray(LEARNING_S * sampleRate, TALK_FROM_SHARE * call.seconds * sampleRate);
  const heard = power(listening(recordings.plain));
  for (const [name, track] of Object.entries(tracks)) {
    if (!recordings[name]) {
      track.describe("This browser cannot give the microphone both with and without its own canceller.");
      continue;
    }
    track.offer(recordings[name], sampleRate);
    const removedDb = 10 * Math.log10(heard / power(listening(recordings[name])));
    if (name === "plain") track.describe("Your voice, with all of the echo.");
    else if (!(heard > LEAST_ECHO_POWER)) track.describe("There was too little echo to measure.");
    else if (removedDb === Infinity) track.describe("Silent while you listened.");
    else track.describe(`${Math.round(removedDb)} dB quieter while you listened.`);
  }
  if (lostMicrophone) say("The microphone stopped. Check that it is plugged in, and start again.");
  else if (stats.problem) say(`Done. ${stats.problem}`);
  else if (stats.echoFound) say("Done. Play each one, and compare.");
  else say("Done, but no echo was found. Use the loudspeaker and turn it up, then start again.");
}

async function makeCall() {
  let drawing;
  call = new Call();
  button.textContent = "Stop";
  progress.value = 0;
  say("Opening the microphone. Allow it if the browser asks.");
  for (const audio of document.querySelectorAll("audio")) audio.pause();
  try {
    const result = await call.run(() => {
      for (const track of Object.values(tracks)) track.clear();
      drawing = setInterval(draw, DRAWING_MS);
    });
    if (result) show(result);
    else say("Stopped before the call began.");
  } catch (error) {
    say(explain(error));
  } finally {
    clearInterval(drawing);
    call = null;
    button.textContent = "Start the call";
  }
}

button.addEventListener("click", () => (call ? call.stop() : makeCall()));
button.disabled = false;
say("Ready when you are.");
