// Keeps the tables in docs/performance.md, and draws their first column of ratios as docs/performance.svg.
import { readFileSync, writeFileSync } from 'node:fs';

const PAGE = new URL('../docs/performance.md', import.meta.url);
const CHART = new URL('../docs/performance.svg', import.meta.url);
const TABLES = /^\| (?:Program|Workload) +\|.*\n(?:\|.*\n)+/gm;
const [PEER, FIRST_RATIO] = [1, 2];

const cellsOf = (line) =>
  line
    .split('|')
    .slice(1, -1)
    .map((cell) => cell.trim());
const escapeXml = (text) => text.replace(/[&<>']/g, (character) => `&#${character.charCodeAt(0)};`);

function chart(rows, title) {
  const [left, rowHeight, top, perDoubling] = [250, 22, 56, 62];
  const ratios = rows.map((cells) => Number(cells[FIRST_RATIO]));
  const [least, most] = [
    Math.min(-1, Math.floor(Math.log2(Math.min(...ratios)))),
    Math.ceil(Math.log2(Math.max(...ratios))),
  ];
  const xOf = (ratio) => Math.round(left + (Math.log2(ratio) - least) * perDoubling);
  const bottom = top + rows.length * rowHeight;
  const grid = Array.from({ length: most - least + 1 }, (_, step) => 2 ** (least + step)).map(
    (ratio) =>
      `<path d="M${xOf(ratio)} ${top - 4}V${bottom}" stroke="${ratio === 1 ? '#444' : '#ddd'}"/><text x="${xOf(ratio)}" y="${top - 10}" text-anchor="middle">${ratio}×</text>`,
  );
  const bars = rows.map((cells, index) => {
    const [y, ratio] = [top + index * rowHeight, ratios[index]];
    const [from, to] = [xOf(Math.min(1, ratio)), xOf(Math.max(1, ratio))];
    return (
      `<text x="${left - 10}" y="${y + 14}" text-anchor="end">${escapeXml(cells[0])}</text>` +
      `<rect x="${from}" y="${y + 3}" width="${to - from}" height="15" fill="${ratio < 1 ? '#c44' : '#2a7ab0'}"/>` +
      `<text x="${to + 6}" y="${y + 14}">${cells[FIRST_RATIO]}× ${escapeXml(cells[PEER])}</text>`
    );
  });
  const size = `width="${xOf(2 ** most) + 150}" height="${bottom + 12}"`;
  const heading = `<text x="12" y="22" font-size="14" font-weight="bold">Speed as a multiple of the fastest peer (${escapeXml(title)}, log scale)</text>`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12" fill="#222">`,
    `<rect ${size} fill="#fff"/>`,
    heading,
    ...grid,
    ...bars,
    '</svg>',
    '',
  ].join('\n');
}

function aligned(table) {
  const widths = table[0].map((_, column) => Math.max(...table.map((cells) => cells[column].length)));
  const pad = (cell, column) => cell.padEnd(widths[column], cell.startsWith('---') ? '-' : ' ');
  return table.map((cells) => `| ${cells.map(pad).join(' | ')} |\n`).join('');
}

const rowsOf = (table) => table.trim().split('\n').map(cellsOf);
const tablesOf = (page) => page.match(TABLES).map(rowsOf);

function fill(table, heading, results) {
  const [headings] = table;
  for (const { row, ratio, peer, cpu, peerCpu } of results) {
    const cells = table.find(([name]) => name === row);
    if (!cells || !headings.includes(heading)) continue;
    cells[headings.indexOf(heading)] = ratio.toFixed(ratio < 10 ? 2 : 1);
    if (heading !== headings[FIRST_RATIO]) continue;
    cells[PEER] = peer.split(',')[0];
    if (cpu) cells[headings.indexOf('µs, ours / theirs')] = `${cpu.toFixed(1)} / ${peerCpu.toFixed(1)}`;
  }
  return table;
}

/** Finds the column at once, so that a wrong heading does not cost a whole run. */
export function columnSaver(heading) {
  const headings = tablesOf(readFileSync(PAGE, 'utf8')).flatMap(([first]) => first.slice(FIRST_RATIO));
  const columns = [...new Set(headings)].filter((name) => !/µs/.test(name));
  if (!columns.includes(heading)) throw new Error(`--save takes one of: ${columns.join('; ')}`);

  return (results) => {
    const page = readFileSync(PAGE, 'utf8').replace(TABLES, (table) =>
      aligned(fill(rowsOf(table), heading, results)),
    );
    const measured = tablesOf(page)
      .flat()
      .filter((cells) => Number(cells[FIRST_RATIO]) > 0);
    writeFileSync(PAGE, page);
    writeFileSync(CHART, chart(measured, columns[0]));
  };
}
