package bench

import (
	"math"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
)

// formatCount rounds to three digits, since any further ones would be noise.
func formatCount(value float64) string {
	if math.Abs(value) < 1 {
		return strconv.FormatFloat(math.Round(value*1000)/1000, 'f', -1, 64)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64) // It parses what was just formatted.
	return humanize.Commaf(rounded)
}

func formatTime(d time.Duration) string {
	switch {
	case d >= time.Second:
		return formatCount(d.Seconds()) + " s"
	case d >= time.Millisecond:
		return formatCount(ratio(d, time.Millisecond)) + " ms"
	}
	return formatCount(ratio(d, time.Microsecond)) + " µs"
}

func formatBytes(bytes float64) string {
	if bytes >= mebibyte {
		return formatCount(bytes/mebibyte) + " MiB"
	}
	return formatCount(math.Round(bytes)) + " B"
}
