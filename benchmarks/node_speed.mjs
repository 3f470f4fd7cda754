// For bindings.py: prints the processor seconds that the npm package takes over a call, in blocks of 10 ms.
// Standard input has the microphone and then the reference, as floats.
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

const [index, preset, rate] = process.argv.slice(2);
const { EchoCanceller } = await import(pathToFileURL(index));
const sound = new Float32Array(Uint8Array.from(readFileSync(0)).buffer);
const [mic, ref] = [sound.subarray(0, sound.length / 2), sound.subarray(sound.length / 2)];
const canceller = await EchoCanceller.create({ sampleRate: Number(rate), preset });

function seconds() {
  canceller.reset();
  const start = process.cpuUsage();
  for (let i = 0; i < mic.length; i += rate / 100) {
    canceller.process(mic.subarray(i, i + rate / 100), ref.subarray(i, i + rate / 100));
  }
  const { user, system } = process.cpuUsage(start);
  return (user + system) / 1e6;
}

seconds(); // Node optimises the code during its first call.
console.log(seconds());
