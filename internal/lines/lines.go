// Package lines cuts a child's output into lines of bounded length.
package lines

import "bytes"

// Max is where a longer line is broken.
const Max = 4096

// A Writer calls Emit with each line, without its end. Its methods never fail.
type Writer struct {
	Emit    func(string)
	partial []byte
}

func (w *Writer) Write(data []byte) (int, error) {
	for piece := range bytes.Lines(data) {
		text, complete := bytes.CutSuffix(piece, []byte("\n"))
		for len(w.partial)+len(text) > Max {
			room := Max - len(w.partial)
			w.partial, text = append(w.partial, text[:room]...), text[room:]
			w.flush()
		}
		if w.partial = append(w.partial, text...); complete {
			w.flush()
		}
	}
	return len(data), nil
}

func (w *Writer) flush() {
	w.Emit(string(w.partial))
	w.partial = w.partial[:0]
}

// Close emits a last line that has no end.
func (w *Writer) Close() error {
	if len(w.partial) > 0 {
		w.flush()
	}
	return nil
}
