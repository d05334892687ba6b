package load

import (
	"fmt"
	"html"
	"math"
)

// drawChart gives each ratio a bar, with its lowest and highest round.
func drawChart(rows []result) []byte {
	const left, width, top, step = 450.0, 480.0, 40, 26
	most := 1.0
	for _, r := range rows {
		most = max(most, r.high)
	}
	most = math.Ceil(most*4) / 4
	x := func(ratio float64) float64 { return left + width*ratio/most }
	bottom := top + step*len(rows)

	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="1000" height="%d" font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="%.0f" y="22" font-weight="bold">Ratio to the baseline; lines: lowest to highest round; %s run alone</text>
`, bottom+30, left, aloneMark)
	for tick := 0.0; tick <= most; tick += 0.25 {
		svg = fmt.Appendf(svg, `<path d="M%.1f %dV%d" stroke="#ddd"/><text x="%.1[1]f" y="%[4]d" text-anchor="middle" fill="#555">%g</text>`+"\n",
			x(tick), top, bottom, bottom+18, tick)
	}
	for i, r := range rows {
		y := top + step*i + step/2
		svg = fmt.Appendf(svg, `<text x="%.0f" y="%d" text-anchor="end">%s</text>`, left-10, y+4, html.EscapeString(r.title()))
		svg = fmt.Appendf(svg, `<rect x="%.0f" y="%d" width="%.1f" height="16" fill="#7fb2e0"/>`, left, y-8, x(r.ratio)-left)
		svg = fmt.Appendf(svg, `<path d="M%.1f %dH%.1f" stroke="#123" stroke-width="2"/>`, x(r.low), y, x(r.high))
		svg = fmt.Appendf(svg, `<text x="%.0f" y="%d">%.2f</text>`+"\n", left+width+15, y+4, r.ratio)
	}
	return append(svg, "</svg>\n"...)
}
