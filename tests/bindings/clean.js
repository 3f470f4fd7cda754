// Cleans each call that standard input lists as JSON, in a worker, and prints what the canceller then says.
import { readFileSync, writeFileSync } from "node:fs";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import { EchoCanceller } from "subband-aec";

async function clean({ name, options, isFloat, block }) {
  const Samples = isFloat ? Float32Array : Int16Array;
  const [mic, ref] = ["mic", "ref"].map((part) => new Samples(Uint8Array.from(readFileSync(`${name}.${part}`)).buffer));
  const canceller = await EchoCanceller.create(options);
  const out = new Samples(mic.length);
  for (let start = 0; start < mic.length; start += block) {
    const far = ref.subarray(start * canceller.refChannels, (start + block) * canceller.refChannels);
    out.set(canceller.process(mic.subarray(start, start + block), far), start);
  }
  writeFileSync(`${name}.out`, out);
  return [...Object.values(canceller.stats), canceller.voiceProbability, canceller.latencySamples];
}

if (isMainThread) {
  new Worker(new URL(import.meta.url), { workerData: JSON.parse(readFileSync(0, "utf8")) });
} else {
  for (const call of workerData) console.log(JSON.stringify(await clean(call)));
}
