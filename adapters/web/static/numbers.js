// Reads a number as its writer meant it, or refuses it. A browser's own number field drops a comma in silence.

const PLAIN = /^[-+]?(\d+([.,]\d*)?|[.,]\d+)$/;
const EITHER = /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/; // 1,200 is 1200 in London and 1.2 in Berlin
const GROUPED = [
  [/^[-+]?[1-9]\d{0,2}([ ']\d{3})+([.,]\d+)?$/, /[ ']/g],
  [/^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$/, /,/g],
  [/^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?$/, /\./g],
];

// Returns { value } in kW, or { refusal }.
export function readKilowatts(typed) {
  const text = typed.normalize("NFKC").replace(/[−–]/g, "-").replace(/’/g, "'").replace(/kw\s*$/i, "").trim();
  if (!text) return { refusal: "Type the setpoint in kW" };
  if (EITHER.test(text)) {
    const [whole, fraction] = [text.replace(/[.,]/, ""), Number(text.replace(",", "."))];
    const plain = Number.isInteger(fraction * 100) ? `${fraction}` : fraction.toFixed(4);
    return { refusal: `“${text}” could mean ${whole} or ${fraction} kW. Type ${whole} or ${plain}` };
  }
  const separator = PLAIN.test(text) ? "" : GROUPED.find(([form]) => form.test(text))?.[1];
  if (separator === undefined) return { refusal: `“${typed.trim()}” is not a number of kW. Type it like 80.5 or 80,5` };
  return { value: Number(text.replace(separator, "").replace(",", ".")) };
}
