package codec

import (
	"fmt"
	"io"
	"os"

	"github.com/gobinder/gobinder/blob"
)

// blob takes what a byte array does, or the contents of a file.
func (e *encoder) blob(v any) error {
	data, err := blobContents(v)
	if err != nil {
		return err
	}
	b, err := blob.From(data)
	if err != nil {
		return err
	}
	defer b.Release()
	e.p.WriteBlob(b)
	return nil
}

func blobContents(v any) ([]byte, error) {
	if _, isObject := v.(map[string]any); !isObject {
		return byteArray(v)
	}
	key, value, _ := single(v)
	path, ok := value.(string)
	if key != "read" || !ok {
		return nil, mismatch(v, `base64, an array of numbers or {"read": PATH}`)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, blob.MaxSize+1)) // one more, for blob.From to refuse
}

// blob checks the size first, since a short reply can carry a blob of any length.
func (d *decoder) blob() error {
	b := d.p.ReadBlob()
	defer b.Release()
	switch {
	case b == nil:
		return d.emit(nil)
	case b.Len()/3*4 > maxShown-d.shown:
		return fmt.Errorf("as JSON a blob of %d bytes is over the limit of %d bytes", b.Len(), maxShown)
	}
	data := make([]byte, b.Len())
	if n, err := b.ReadAt(data, 0); n < len(data) {
		return err
	}
	return d.emit(data)
}
