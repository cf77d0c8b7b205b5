package sqldb

import "strconv"

// Kind is the kind of a Cell.
type Kind uint8

// The kinds. Only Postgres gives Bool, and those from Time on.
const (
	Null       Kind = iota
	Bool            // Int is 0 or 1
	Int             // in Int
	Text            // in Text, and not always UTF-8
	Float           // in Text, as the shortest decimal that reads back the same
	Time            // Int is milliseconds since 1970, rounded down
	Duration        // Int is milliseconds, rounded toward zero
	List            // an array or a row, in Items
	Unreadable      // Text says why it has no Cedar value
)

// Cell is one value of a result.
type Cell struct {
	Kind  Kind
	Int   int64
	Text  string
	Items []Cell
}

// Row is one row of a result.
type Row = []Cell

// ID returns the text of an Int or Text cell.
func (c *Cell) ID() string {
	if c.Kind == Int {
		return strconv.FormatInt(c.Int, 10)
	}
	return c.Text
}

// True reports whether a condition held, which MySQL and SQLite say with an integer.
func (c *Cell) True() bool { return c.Int != 0 }

// EqualRows reports whether two rows hold the same values.
func EqualRows(a, b Row) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range a {
		if a[i].Kind != b[i].Kind || a[i].Int != b[i].Int || a[i].Text != b[i].Text || !EqualRows(a[i].Items, b[i].Items) {
			return false
		}
	}
	return true
}

// Arena is memory for the cells of results, which can be used again. The zero value is ready.
type Arena struct {
	block []Cell // its length is how many are in use
}

// In cells.
const smallestBlock, largestKeptBlock = 64, 8192

// take returns n zero cells.
func (a *Arena) take(n int) []Cell {
	used := len(a.block)
	if used+n > cap(a.block) {
		a.block, used = make([]Cell, 0, max(n, smallestBlock, min(2*cap(a.block), largestKeptBlock))), 0
	}
	a.block = a.block[:used+n]
	return a.block[used : used+n : used+n]
}

// Reset frees the cells for later results. No row that was read into the Arena may be used after that, though its texts may.
func (a *Arena) Reset() {
	if cap(a.block) > largestKeptBlock {
		a.block = nil
	}
	clear(a.block)
	a.block = a.block[:0]
}
