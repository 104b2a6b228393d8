// The style sheet of report.html.
#pragma once

namespace dsml::report {

inline constexpr int kShades = 7;
inline constexpr int kTaskColours = 6;

inline constexpr const char* kStyle = R"css(
:root { color-scheme: light; --ink: #1d2733; --soft: #55626f; --rule: #d8dee5; --after: #1766b5; --before: #d9822b; --mark: #c2182b; }
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 24px 16px 48px; max-width: 1080px; color: var(--ink); background: #fff;
  font: 16px/1.5 system-ui, -apple-system, "Segoe UI", Roboto, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0 0 4px; font-size: 1.9rem; line-height: 1.2; }
h2 { margin: 40px 0 6px; font-size: 1.25rem; }
p { margin: 6px 0; }
.soft, figcaption { color: var(--soft); font-size: .9rem; }
.answer { padding: 16px 20px; border-left: 6px solid #b7791f; border-radius: 6px; background: #fdf8ee; }
.answer.certified { border-color: #1d7a46; background: #f0f8f3; }
.warning { margin: 10px 0; padding: 8px 14px; border-left: 6px solid #b7791f; border-radius: 6px; background: #fff4db; font-size: .92rem; }
.scroll { margin: 12px 0; overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: 4px 20px 4px 0; border-bottom: 1px solid var(--rule); text-align: left; }
th { color: var(--soft); font-size: .85rem; font-weight: 600; }
pre { margin: 0; padding: 10px; background: #f5f7f9; font-size: .82rem; width: max-content; min-width: 100%; }
summary { margin: 8px 0; cursor: pointer; }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 320px), 1fr)); gap: 16px 20px; align-items: end; }
.charts.large { grid-template-columns: repeat(auto-fill, minmax(min(100%, 460px), 1fr)); align-items: start; }
figure { margin: 0; }
figure > svg { display: block; width: 100%; overflow: visible; }
.legend { display: flex; flex-wrap: wrap; gap: 2px 16px; margin: 8px 0; font-size: .85rem; color: var(--soft); }
.legend i { display: inline-block; width: 14px; height: 10px; margin-right: 5px; background: var(--c); outline: 1px solid var(--rule); }
.legend i.round { width: 10px; border-radius: 50%; outline: 0; }
text { font-size: 11px; fill: var(--soft); text-anchor: middle; }
text.left { text-anchor: end; }
text.label { font-size: 12px; fill: var(--ink); }
text.number { fill: #fff; font-weight: 700; }
.frame { fill: none; stroke: #9aa6b2; }
.line { fill: none; stroke: var(--c); stroke-width: 1.7; stroke-linejoin: round; }
.area { fill: var(--c); opacity: .22; }
.dot, .shade { fill: var(--c); }
.marker { fill: var(--mark); stroke: #fff; stroke-width: 1.5; }
.after { --c: var(--after); } .before { --c: var(--before); } .data { --c: #1d2733; } .point { --c: var(--mark); }
.limit { --c: var(--mark); stroke-dasharray: 5 4; stroke-width: 1.2; }
.s0 { --c: #fff; } .s1 { --c: #edf1f6; } .s2 { --c: #dae2ec; } .s3 { --c: #c4d0df; }
.s4 { --c: #aabacf; } .s5 { --c: #8fa3be; } .s6 { --c: #748bab; }
.t0 { --c: #0b7a55; } .t1 { --c: #d95f02; } .t2 { --c: #6a3fb5; } .t3 { --c: #c2187e; } .t4 { --c: #8a6d00; } .t5 { --c: #0a6ebd; }
)css";

}  // namespace dsml::report
