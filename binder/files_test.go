package binder_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
)

var (
	// opReadFile(file, n) returns its next n bytes.
	opReadFile = define(func(_ context.Context, c call) error {
		file, data := read[*os.File](c.req), make([]byte, read[int](c.req))
		defer file.Close()
		if flags, err := unix.FcntlInt(file.Fd(), unix.F_GETFD, 0); flags&unix.FD_CLOEXEC == 0 {
			return errors.Join(errors.New("the descriptor would survive exec"), err)
		}
		_, err := io.ReadFull(file, data)
		write(c.reply, string(data))
		return err
	})

	// opReturnFiles(n, files..., padding) returns the files and the padding.
	opReturnFiles = define(func(_ context.Context, c call) (err error) {
		for range read[int](c.req) {
			file := read[*os.File](c.req)
			write(c.reply, file)
			err = errors.Join(err, file.Close())
		}
		c.reply.WriteBytes(c.req.ViewBytes())
		return err
	})

	// opReturnBlob(blob) returns it.
	opReturnBlob = define(func(_ context.Context, c call) error {
		if b := c.req.ReadBlob(); b != nil {
			defer b.Release()
			c.reply.WriteBlob(b)
		}
		return nil
	})
)

func tempFile(t *testing.T, content string) *os.File {
	t.Helper()
	name := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(name, []byte(content), 0o600))
	file, err := os.Open(name)
	must(t, err)
	t.Cleanup(func() { file.Close() })
	return file
}

func pipe(t *testing.T) (readEnd, writeEnd *os.File) {
	t.Helper()
	readEnd, writeEnd, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() {
		readEnd.Close()
		writeEnd.Close()
	})
	return readEnd, writeEnd
}

// wantEOF waits until every copy of a pipe's other end is closed, in every process.
func wantEOF(t *testing.T, readEnd *os.File) {
	t.Helper()
	must(t, readEnd.SetReadDeadline(time.Now().Add(patience)))
	_, err := readEnd.Read(make([]byte, 1))
	wantErr(t, err, io.EOF)
}

func TestDescriptorSharesItsPosition(t *testing.T) {
	everywhereWithFiles(t, func(t *testing.T, r *rig) {
		p, file := r.start(), tempFile(t, "one two three four")
		_, err := file.Seek(4, io.SeekStart)
		must(t, err)
		wantEqual(t, "read there", fetch[string](r, p.obj, opReadFile, file, 4), "two ")
		back := fetch[*os.File](r, p.obj, opReturnFiles, 1, file, []byte{})
		_, err = io.ReadFull(back, make([]byte, 6))
		must(t, errors.Join(err, back.Close()))
		rest, err := io.ReadAll(file)
		must(t, err)
		wantEqual(t, "read here", string(rest), "four")
		r.do(p.obj, opNothing)
	})
}

func TestDescriptorsThatNobodyReadAreClosed(t *testing.T) {
	everywhereWithFiles(t, func(t *testing.T, r *rig) {
		p, dead := r.start("-post-log"), r.start()
		refusing := r.newObject(p, refusesFiles)
		dead.Kill()
		for name, use := range map[string]func(*os.File){
			"in a request":       func(f *os.File) { r.do(p.obj, opNothing, f) },
			"in a oneway call":   func(f *os.File) { r.send(p.obj, opNothing, f) },
			"in a large request": func(f *os.File) { r.do(p.obj, opNothing, f, pattern(3<<20, 0)) },
			"in a reply":         func(f *os.File) { r.do(p.obj, opReturnFiles, 1, f, []byte{}) },
			"never sent":         func(f *os.File) { request(p.obj, f).Release() },
			"in a failed reply":  func(f *os.File) { wantOnly(t, invoke(r.ctx, p.obj, opReturnFiles, 1, f), binder.ErrBadParcelable) },
			"after a panic":      func(f *os.File) { wantOnly(t, invoke(r.ctx, p.obj, opMisbehave, "panic", f), binder.ErrIllegalState) },
			"refused":            func(f *os.File) { wantOnly(t, invoke(r.ctx, refusing, opNothing, f), binder.ErrFilesRefused) },
			"sent to the dead":   func(f *os.File) { wantOnly(t, invoke(r.ctx, dead.obj, opNothing, f), binder.ErrDeadObject) },
			"in a local call":    func(f *os.File) { r.do(localProbe(), opReturnFiles, 1, f, []byte{}) },
		} {
			t.Log(name)
			readEnd, writeEnd := pipe(t)
			use(writeEnd)
			must(t, writeEnd.Close())
			wantEOF(t, readEnd)
		}
		r.do(p.obj, opNothing)
	})
}

func TestRefuseFiles(t *testing.T) {
	everywhereWithFiles(t, func(t *testing.T, r *rig) {
		p, file := r.start("-post-log"), tempFile(t, "")
		o := r.warm(r.newObject(p, refusesFiles))
		wantOnly(t, invoke(r.ctx, o, opSay, "ran", file), binder.ErrFilesRefused)
		r.send(o, opSay, "ran", file)
		wantLogged(t, p, binder.ErrFilesRefused.Error())
		must(t, echo(r.ctx, o, pattern(3<<20, 0))) // the descriptor of its memory is not the sender's
		r.do(o, opSay, "next")
		p.expect("next")
	})
}

// One message on a socket holds 253.
func TestManyDescriptors(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, files := r.start(), []*os.File{tempFile(t, "0"), tempFile(t, "1"), tempFile(t, "2")}
		roundTrip := func(n, padding int) error {
			req := request(p.obj, n)
			for i := range n {
				write(req, files[i%3])
			}
			write(req, make([]byte, padding))
			reply, err := p.obj.Transact(r.ctx, opReturnFiles, req)
			defer reply.Release()
			for i := 0; i < n && err == nil; i++ {
				file, content := reply.ReadFile(), []byte{0}
				if _, err = file.ReadAt(content, 0); err == nil && string(content) != fmt.Sprint(i%3) {
					err = fmt.Errorf("descriptor %d of %d is file %s", i, n, content)
				}
				file.Close()
			}
			return err
		}
		for _, n := range []int{253, 254, 600} {
			must(t, errors.Join(roundTrip(n, 0), roundTrip(n, 3<<20)))
		}
		must(t, together(3, func(i int) error { return roundTrip(254+i, 0) }))
		wantErr(t, roundTrip(1025, 0), binder.ErrTooLarge, "1025", "1024")
		r.do(p.obj, opNothing)
		wantEqual(t, "descriptors in flight", r.settled().Descriptors, 0)
	})
}

// The receiver's socket fills long before its buffer does.
func TestDescriptorsForAStoppedReceiver(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const n = 230
		p := r.start()
		readEnd, writeEnd := pipe(t)
		p.Stop()
		for number := range n {
			r.send(p.obj, opSequence, 0, number, writeEnd)
		}
		must(t, writeEnd.Close())
		p.Continue()
		r.wantInOrder(p, n)
		wantEOF(t, readEnd)
		r.do(p.obj, opNothing)
	})
}

func TestBlobsCross(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		for _, size := range []int{blob.InlineLimit, blob.InlineLimit + 1, 5 << 20} {
			sent, err := blob.From(pattern(size, size))
			must(t, err)
			req := p.obj.NewRequest()
			req.WriteBlob(sent)
			sent.Release()
			reply, err := p.obj.Transact(r.ctx, opReturnBlob, req)
			must(t, err)
			back := reply.ReadBlob()
			must(t, reply.Err())
			reply.Release()
			wantEqual(t, "the blob is intact", string(back.View()) == string(pattern(size, size)), true)
			back.Release()
		}
	})
}
