package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/codec"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/plain"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/view"
)

// maxInput bounds the JSON that is read from standard input.
const maxInput = 256 << 20

type rawOptions struct{ oneway, noToken bool }

func (o *options) call() *cobra.Command {
	var raw rawOptions
	cmd := &cobra.Command{
		Use:   "call NAME (METHOD [ARG]... | CODE [TYPE VALUE]...)",
		Short: "Call a method, by name or by transaction code",
		Long: `Call a method, by name or by transaction code.

By name, each word is an argument, and is read by its declared type: text, a number, the name of an
enumerator, or JSON if it starts with {, [ or ". One word of JSON may hold all the arguments, as an
object by their names or an array in order; - reads that from standard input. Put -- before a word
that looks like a flag. The result is printed as JSON.

By code, each argument is a type and a value, and the reply is printed in hexadecimal:

  i32 N, i64 N    integer           s16 TEXT        AIDL String      fd PATH        file, to read
  f N, d N        float, double     s8 TEXT         UTF-8 string     service NAME   object
  bool B          true or false     bytes BASE64    byte array       null           null object`,
		Example: `  binderctl call greeter greet world
  binderctl call lamp paint RED 0xff
  binderctl call books addBook '{"title": "Dune"}'
  binderctl call greeter 1 i32 7 s16 hello`,
		Args: func(cmd *cobra.Command, args []string) error {
			showValues(args)
			if len(args) < 2 || isCode(args[1]) {
				return needs(2, -1)(cmd, args)
			}
			if raw != (rawOptions{}) {
				return fmt.Errorf("--oneway and --no-token are for a call by code, not by the name %q", args[1])
			}
			return nil
		},
		ValidArgsFunction: o.completeCall,
		RunE: o.onService(func(ctx context.Context, s *session, obj *binder.Object, args []string) error {
			if isCode(args[1]) {
				return s.callByCode(ctx, obj, args[1], args[2:], raw)
			}
			return s.callByName(ctx, obj, args[1], args[2:])
		}),
	}
	cmd.Flags().BoolVar(&raw.oneway, "oneway", false, "by code: do not wait for a reply")
	cmd.Flags().BoolVar(&raw.noToken, "no-token", false, "by code: do not start the request with the interface token")
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		if strings.HasPrefix(err.Error(), "unknown ") {
			return fmt.Errorf("%w; if it is an argument, put -- before it", err)
		}
		return err
	})
	return cmd
}

func isCode(word string) bool {
	return word != "" && strings.ContainsRune("-0123456789", rune(word[0]))
}

func (s *session) callByName(ctx context.Context, obj *binder.Object, method string, args []string) error {
	in, err := interfaceOf(ctx, obj)
	if err != nil {
		return err
	}
	var given codec.Arguments = codec.Words(args)
	if len(args) == 1 && args[0] == "-" {
		text, err := s.input(ctx, "-")
		if err != nil {
			return err
		}
		given = codec.JSON(text)
	}
	reply, err := codec.Call(ctx, obj, in, method, given, s.find)
	switch {
	case err != nil:
		return err
	case s.json || len(reply.Out) > 0:
		return plain.JSON(s.cmd.OutOrStdout(), reply, "  ")
	case reply.Result != nil:
		return plain.JSON(s.cmd.OutOrStdout(), reply.Result, "  ")
	}
	return nil
}

// input returns arg, or standard input if it is "-".
func (s *session) input(ctx context.Context, arg string) ([]byte, error) {
	if arg != "-" {
		return []byte(arg), nil
	}
	var (
		text []byte
		err  error
		read = make(chan struct{})
	)
	go func() { // a read of a terminal cannot be interrupted, only left behind
		defer close(read)
		text, err = io.ReadAll(io.LimitReader(s.cmd.InOrStdin(), maxInput+1))
	}()
	select {
	case <-read:
	case <-ctx.Done():
		return nil, fmt.Errorf("reading standard input: %w", ctx.Err())
	}
	if len(text) > maxInput {
		return nil, fmt.Errorf("standard input is over the limit of %d bytes", maxInput)
	}
	return text, err
}

func parseCode(word string) (uint32, error) {
	base := 10 // even with a leading zero
	if strings.HasPrefix(word, "0x") {
		base = 0
	}
	code, err := strconv.ParseUint(word, base, 32)
	if err != nil || code < binder.FirstCall {
		return 0, fmt.Errorf("the code is %q, want %d to %d", word, binder.FirstCall, uint32(math.MaxUint32))
	}
	return uint32(code), nil
}

func (s *session) callByCode(ctx context.Context, obj *binder.Object, word string, args []string, raw rawOptions) error {
	code, codeErr := parseCode(word)
	descriptor, err := obj.Descriptor(ctx)
	if err := cmp.Or(codeErr, err); err != nil {
		return err
	}
	req := obj.NewRequest()
	if !raw.noToken {
		req.WriteInterfaceToken(descriptor)
	}
	if err := codec.WriteRaw(ctx, req, args, s.find); err != nil {
		req.Release()
		return err
	}
	if raw.oneway {
		if err := obj.Send(ctx, code, req); err != nil {
			return err
		}
		return s.print(struct{}{}, func(io.Writer) {})
	}
	p, err := obj.Transact(ctx, code, req)
	if err != nil {
		return err
	}
	defer p.Release()
	reply := view.RawReply{Data: append([]byte{}, p.Bytes()...), Objects: len(p.Contents().Objects), Files: len(p.Contents().FDs)}
	return s.print(reply, func(w io.Writer) { view.Parcel(w, reply) })
}
