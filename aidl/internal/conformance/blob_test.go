package conformance_test

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"testing"

	c "github.com/gobinder/gobinder/aidl/internal/conformance"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
)

// blobs releases nothing, and remembers all that it has had.
type blobs struct {
	mu   sync.Mutex
	had  []*blob.Blob
	kept *blob.Blob
}

func (s *blobs) note(had ...*blob.Blob) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.had = append(s.had, had...)
}

func (s *blobs) Copy(_ context.Context, b *blob.Blob, fail bool) (*blob.Blob, error) {
	copied, err := blob.From(b.View())
	if s.note(b, copied); fail {
		err = errors.New("told to")
	}
	return copied, err
}

func (s *blobs) Bind(_ context.Context, images []*blob.Blob, index *map[string]*blob.Blob) (album c.BlobsAlbum, err error) {
	for _, image := range images {
		album.Pages = append(album.Pages, c.NewBlobsPageImage(image))
	}
	title, err := blob.From([]byte("title"))
	*index = map[string]*blob.Blob{"title": title}
	s.note(append(images, title)...)
	return album, err
}

func (s *blobs) Swap(_ context.Context, next *blob.Blob) (*blob.Blob, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	next, s.kept = s.kept, next
	return next, nil
}

func newBlob(t *testing.T, size int) *blob.Blob {
	b, err := blob.From(bytes.Repeat([]byte{byte(size)}, size))
	must(t, err)
	t.Cleanup(b.Release)
	return b
}

func sameBytes(t *testing.T, got, want *blob.Blob) {
	t.Helper()
	if want.View() == nil || !bytes.Equal(got.View(), want.View()) {
		t.Errorf("got %d bytes that differ from the %d wanted", len(got.View()), len(want.View()))
	}
}

func useBlobs(t *testing.T, obj *binder.Object) {
	proxy, small, large := c.AsBlobs(obj), newBlob(t, 7), newBlob(t, blob.InlineLimit+1)
	for _, b := range []*blob.Blob{small, large} {
		got, err := proxy.Copy(t.Context(), b, false)
		must(t, err)
		sameBytes(t, got, b)
		got.Release()
	}
	_, err := proxy.Copy(t.Context(), large, true)
	wantErr(t, err, binder.ErrIllegalState)
	_, err = proxy.Copy(t.Context(), nil, false)
	wantErr(t, err, binder.ErrNullPointer)

	var index map[string]*blob.Blob
	album, err := proxy.Bind(t.Context(), []*blob.Blob{small, large}, &index)
	must(t, err)
	defer index["title"].Release()
	image, _ := album.Pages[1].Image()
	sameBytes(t, image, large)
	if album.ReleaseBlobs(); album.Cover != nil || image.View() != nil || string(index["title"].View()) != "title" {
		t.Errorf("cover %v, %d bytes after ReleaseBlobs, index %v", album.Cover, len(image.View()), index)
	}
}

func TestBlobsArrive(t *testing.T) { everywhere(t, "blobs", useBlobs) }

func TestTheStubReleasesBlobs(t *testing.T) {
	var s blobs
	useBlobs(t, c.NewBlobsStub(&s))
	for i, b := range s.had {
		if b.View() != nil {
			t.Errorf("blob %d of %d is still held", i, len(s.had))
		}
	}
}

func TestAMethodCanKeepBlobs(t *testing.T) {
	remotely(t, "blobs", func(t *testing.T, obj *binder.Object) {
		first := newBlob(t, blob.InlineLimit+1)
		_, err := c.AsBlobs(obj).Swap(t.Context(), first)
		must(t, err)
		got, err := c.AsBlobs(obj).Swap(t.Context(), newBlob(t, 1))
		must(t, err)
		defer got.Release()
		sameBytes(t, got, first)
	})
}
