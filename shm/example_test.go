package shm_test

import (
	"fmt"
	"log"

	"github.com/gobinder/gobinder/shm"
)

// A region that only its maker can write. Another process would receive region.FD() through package
// fdpass and give it to Open.
func Example() {
	region, err := shm.Create("news", 4096)
	if err != nil {
		log.Fatal(err)
	}
	defer region.Close()
	writer, err := region.Map(shm.ReadWrite)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = writer.Unmap() }()
	if err := region.SealFutureWrites(); err != nil {
		log.Fatal(err)
	}

	reader, err := region.Map(shm.ReadOnly)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = reader.Unmap() }()
	n := copy(writer.Bytes(), "hello")
	fmt.Printf("%s\n", reader.Bytes()[:n])

	_, err = region.Map(shm.ReadWrite)
	fmt.Println(err)
	// Output:
	// hello
	// shm: map 4096 bytes read-write: operation not permitted
}
