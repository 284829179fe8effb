// The night's epochs in a table of fixed size, so that the page's memory does not grow with them.

/** The monitor keeps 48 hours of a running night. Only a longer review needs more. */
const ROOM = 48 * 120;
const BINS = 60;
const STAGES = ["W", "N1", "N2", "N3", "REM", "NREM"];
const MEASURES = ["confidence", "hr_bpm", "mean_spo2_percent", "breaths_per_min"];
const NUMBERS = MEASURES.length + STAGES.length;

/** A row has its `epoch`, `probabilities`, `spectrum`, the measures, and words that often repeat. */
export class Rows {
  first = 0;
  /** One more than the last epoch. */
  end = 0;
  #words = [];
  #places = new Map();
  #table = newTable(ROOM);

  set({ epoch, probabilities, spectrum, ...rest }) {
    if (epoch - this.first >= this.#table.room) this.#grow(2 * (epoch - this.first));
    const { room, epochs, words, numbers, spectra } = this.#table;
    const at = epoch % room;
    const values = [...MEASURES.map((key) => rest[key]), ...STAGES.map((s) => probabilities?.[s])];
    for (const key of MEASURES) delete rest[key];
    epochs[at] = epoch;
    words[at] = this.#placeOf(rest);
    numbers.set(
      values.map((value) => value ?? Number.NaN),
      at * NUMBERS,
    );
    spectra.fill(0, at * BINS, (at + 1) * BINS).set(spectrum ?? [], at * BINS);
    this.end = Math.max(this.end, epoch + 1);
  }

  get(epoch) {
    const said = this.wordsOf(epoch);
    if (!said) return undefined;
    const { room, numbers, spectra } = this.#table;
    const at = epoch % room;
    const known = (keys, from) =>
      keys.map((key, i) => [key, numbers[at * NUMBERS + from + i]]).filter(([, v]) => v >= 0);
    const spectrum = spectra.subarray(at * BINS, (at + 1) * BINS);
    return {
      epoch,
      ...said,
      ...Object.fromEntries(known(MEASURES, 0)),
      probabilities: Object.fromEntries(known(STAGES, MEASURES.length)),
      spectrum: spectrum.some(Boolean) ? spectrum : null,
    };
  }

  /** A row's stage, reference and other words, which are quick to look up. */
  wordsOf(epoch) {
    const { room, epochs, words } = this.#table;
    const isKept = epoch >= this.first && epochs[epoch % room] === epoch;
    return isKept ? this.#words[words[epoch % room]] : undefined;
  }

  keys() {
    const every = Array.from(
      { length: Math.max(this.end - this.first, 0) },
      (_, i) => this.first + i,
    );
    return every.filter((epoch) => this.wordsOf(epoch));
  }

  values() {
    return this.keys().map((epoch) => this.get(epoch));
  }

  #placeOf(said) {
    const key = JSON.stringify(said);
    if (!this.#places.has(key)) this.#places.set(key, this.#words.push(said) - 1);
    return this.#places.get(key);
  }

  #grow(room) {
    const rows = this.values();
    this.#table = newTable(room);
    for (const row of rows) this.set(row);
  }
}

function newTable(room) {
  return {
    room,
    epochs: new Int32Array(room).fill(-1),
    words: new Int32Array(room),
    numbers: new Float32Array(room * NUMBERS),
    spectra: new Uint8Array(room * BINS),
  };
}
