package diary

// Word is in the generated package, which does not compile before the first run.
type Word struct{ Text string }

var _ Diary

func (w Word) MarshalBinary() ([]byte, error) { return []byte(w.Text), nil }

func (w *Word) UnmarshalBinary(data []byte) error {
	w.Text = string(data)
	return nil
}
