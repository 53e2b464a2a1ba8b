package fdpass_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"os"

	"github.com/gobinder/gobinder/fdpass"
)

func Example() {
	ctx := context.Background()
	listener, err := net.ListenUnix("unix", &net.UnixAddr{}) // the kernel picks an abstract name
	if err != nil {
		log.Fatal(err)
	}
	defer listener.Close()

	go func() { // this would be another process
		conn, err := net.DialUnix("unix", nil, listener.Addr().(*net.UnixAddr))
		if err != nil {
			log.Fatal(err)
		}
		defer conn.Close()
		r, w, err := os.Pipe()
		if err != nil {
			log.Fatal(err)
		}
		defer r.Close()
		defer w.Close()
		if err := fdpass.Send(ctx, conn, []byte("log"), []*os.File{r}); err != nil {
			log.Fatal(err)
		}
		fmt.Fprint(w, "all is well")
	}()

	conn, err := listener.AcceptUnix()
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	name, files, err := fdpass.Receive(ctx, conn)
	if err != nil {
		log.Fatal(err)
	}
	defer files[0].Close()
	text, err := io.ReadAll(files[0])
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s: %s\n", name, text)
	// Output: log: all is well
}
