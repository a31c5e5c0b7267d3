// The inverse of packing.py.
"use strict";

const MISSING = -(2 ** 50);

async function unpackColumn({ packed, length, perUnit }) {
  const deflated = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Float64Array(length);
  let count = 0;
  for (let row = 0; row < length; row++) {
    let unsigned = 0;
    for (let at = planes.length - length + row; at >= 0; at -= length) {
      unsigned = unsigned * 256 + planes[at];
    }
    count += unsigned % 2 ? -(unsigned + 1) / 2 : unsigned / 2;
    values[row] = count === MISSING ? NaN : count / perUnit;
  }
  return values;
}

// The same data, with every packed column as an array.
async function unpack(data) {
  if (data === null || typeof data !== "object") return data;
  if ("packed" in data) return unpackColumn(data);
  for (const key of Object.keys(data)) data[key] = await unpack(data[key]);
  return data;
}
