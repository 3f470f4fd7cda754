// One recording on the page: its meter, its spectrogram and its player.

const TOP_HZ = 8000;
const DARKEST_DB = -110; // Of one frequency bin.
const BRIGHTEST_DB = -35;

export class Track {
  #meter;
  #canvas;
  #text;
  #audio;
  #drawnTo = 0;

  constructor(id, title) {
    const section = document.querySelector("template").content.firstElementChild.cloneNode(true);
    document.querySelector("#tracks").append(section);
    section.id = id;
    section.querySelector("h2").textContent = title;
    this.#text = section.querySelector("p");
    this.#meter = labelled(section.querySelector("meter"), `${title}: level`);
    this.#canvas = labelled(section.querySelector("canvas"), `${title}: spectrogram`);
    this.#audio = labelled(section.querySelector("audio"), `${title}: recording`);
    this.#audio.addEventListener("play", () => {
      for (const other of document.querySelectorAll("audio")) if (other !== this.#audio) other.pause();
    });
  }

  clear() {
    this.#canvas.getContext("2d").clearRect(0, 0, this.#canvas.width, this.#canvas.height);
    this.#drawnTo = 0;
    this.#audio.hidden = true;
    this.describe("");
    URL.revokeObjectURL(this.#audio.src);
  }

  // Show the sound of this moment. `progress` is how far the call has come, from 0 to 1.
  draw(analyser, progress) {
    const samples = new Float32Array(analyser.fftSize);
    analyser.getFloatTimeDomainData(samples);
    this.#meter.value = 20 * Math.log10(Math.max(...samples.map(Math.abs), 1e-9));
    const levels = new Float32Array(analyser.frequencyBinCount);
    analyser.getFloatFrequencyData(levels);
    const { width, height } = this.#canvas;
    const binsARow = (TOP_HZ * analyser.fftSize) / analyser.context.sampleRate / height;
    const column = new ImageData(1, height);
    for (let row = 0; row < height; row++) {
      const share = (levels[Math.round((height - row) * binsARow)] - DARKEST_DB) / (BRIGHTEST_DB - DARKEST_DB);
      // From black through purple and orange to yellow. The array clamps each colour.
      column.data.set([420 * share, 480 * share - 220, 400 * Math.min(share, 0.8 - share), 255], 4 * row);
    }
    for (; this.#drawnTo < progress * width; this.#drawnTo++) {
      this.#canvas.getContext("2d").putImageData(column, this.#drawnTo, 0);
    }
  }

  offer(samples, sampleRate) {
    this.#meter.value = this.#meter.min;
    this.#audio.src = URL.createObjectURL(wavFile(samples, sampleRate));
    this.#audio.hidden = false;
  }

  describe(text) {
    this.#text.textContent = text;
  }
}

function labelled(element, label) {
  element.setAttribute("aria-label", label);
  return element;
}

// Mono, in 32-bit floats.
function wavFile(samples, sampleRate) {
  const words = (...values) => new Uint32Array(values);
  const shorts = (...values) => new Uint16Array(values);
  const format = [shorts(3, 1), words(sampleRate, 4 * sampleRate), shorts(4, 32)];
  const header = ["RIFF", words(36 + samples.byteLength), "WAVEfmt ", words(16), ...format];
  return new Blob([...header, "data", words(samples.byteLength), samples], { type: "audio/wav" });
}
