package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/sample"
	"github.com/gobinder/gobinder/parcel"
)

// nasty tries to act in a terminal, DOT and a Prometheus label. It fits in a process's name.
const nasty = "\x1b[2J\"\\N\n&lt;\u009b\t"

func init() {
	// The arguments are the service's name and, if there is one, the process's.
	bindertest.Register("sample", func(ctx context.Context, self *bindertest.Self) error {
		if len(self.Args()) > 1 {
			os.Args[0] = self.Args()[1]
		}
		dump := binder.WithDump(func(_ context.Context, w io.Writer, args []string) error {
			_, err := fmt.Fprintf(w, "arguments:\n\t%s\n", strings.Join(args, " "))
			return err
		})
		return self.Serve(ctx, self.Args()[0], sample.NewSampleStub(server{self: self}, dump))
	})
	// The arguments are the descriptor and the description. It replies with the request's words,
	// except that to code 2 it replies with an endless chain of markers.
	bindertest.Register("mirror", func(ctx context.Context, self *bindertest.Self) error {
		mirror := func(_ context.Context, code uint32, req, reply *parcel.Parcel) error {
			if code == 2 {
				binder.WriteStatus(reply, nil)
				for range 1000 {
					reply.WriteBool(true)
					reply.WriteInt32(0)
				}
				return nil
			}
			if code == 3 {
				self.Post(req.ReadString())
			}
			for req.Remaining() > 0 {
				reply.WriteInt32(req.ReadInt32())
			}
			return nil
		}
		args := self.Args()
		return self.Serve(ctx, "mirror", binder.NewObject(args[0], binder.HandlerFunc(mirror), binder.WithDescription(args[1])))
	})
}

type server struct {
	sample.UnimplementedSample
	self *bindertest.Self
}

func (server) Echo(_ context.Context, r sample.SampleRecord) (sample.SampleRecord, error) {
	return r, nil
}

func (server) EchoChain(_ context.Context, c sample.SampleChain) (sample.SampleChain, error) {
	return c, nil
}

func (server) Add(_ context.Context, a int64, b int32) (int64, error) { return a + int64(b), nil }

// Spell shows what a round trip would hide: a mistake that writing and reading share.
func (server) Spell(_ context.Context, r sample.SampleRecord) (string, error) {
	var types []string
	for _, v := range r.RawList {
		types = append(types, fmt.Sprintf("%T", v))
	}
	return fmt.Sprintln(r.Tiny, r.Letter, r.Big, r.Single, r.Suit, r.Mass, r.Shape, fmt.Sprintf("%d", r.Data), r.Suits, r.Grid, types), nil
}

func (server) Populated(context.Context) (sample.SampleRecord, error) {
	r := sample.SampleRecord{
		Suit: 9, Letter: 0xd800, Real: math.Inf(-1),
		RawMap: map[any]any{int32(1): "number", "1": "text"},
		Bundle: parcel.Bundle{
			"object": binder.NewObject("some.IThing", nil), "point": &sample.SamplePoint{},
			"size": parcel.Size{Width: 1, Height: 2}, "floats": []float32{float32(math.NaN()), 0.1},
		},
	}
	return r, r.Extension.Set(&sample.SamplePoint{X: 1})
}

func (server) Fill(_ context.Context, squares *[]int32, origin *sample.SamplePoint, words *[]string) (int32, error) {
	for i := range *squares {
		(*squares)[i] = int32(i * i)
	}
	origin.X, *words = 5, append(*words, "more")
	return int32(len(*words)), nil
}

func (server) ReadAndAppend(_ context.Context, source *os.File, sink sample.SampleAttachment) (string, error) {
	defer source.Close()
	defer sink.CloseFiles()
	text, err := io.ReadAll(io.TeeReader(source, sink.File))
	return string(text), err
}

func (server) Open(_ context.Context, path string) (*os.File, error) { return os.Open(path) }

func (server) Same(_ context.Context, obj *binder.Object) (*binder.Object, error) { return obj, nil }

func (server) Reveal(context.Context, *sample.Secret) (sample.Secret, error) {
	return sample.Secret{N: 1}, nil
}

func (server) Fail(_ context.Context, message string) error { return errors.New(message) }

func (s server) Note(_ context.Context, text string) error {
	s.self.Post(text)
	return nil
}

func (server) EchoBlob(_ context.Context, b *blob.Blob) (*blob.Blob, error) { return b, nil }

func (s server) Block(ctx context.Context, _ string) error {
	s.self.Post("blocked")
	<-ctx.Done()
	return ctx.Err()
}
