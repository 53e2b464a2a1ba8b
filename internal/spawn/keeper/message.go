//go:build linux

package keeper

import "syscall"

// Fields reads or writes the fields of a message between two processes of one binary.
type Fields struct{ c *codec }

// Encode returns a message, after its length.
func Encode(fields func(Fields)) []byte {
	var body, header codec
	fields(Fields{&body})
	size := len(body.data)
	number(&header, &size)
	return append(header.data, body.data...)
}

// Decode reads the whole of what [Encode] returned.
func Decode(data []byte, fields func(Fields)) {
	fields(Fields{&codec{reading: true, data: data[wordSize:]}})
}

// Receive reads a message from a socket that blocks.
func Receive(fd int, fields func(Fields)) error {
	var size int
	header := codec{reading: true, data: make([]byte, wordSize)}
	if err := readFull(fd, header.data); err != nil {
		return err
	}
	if number(&header, &size); size < 0 || size > maxRequest {
		return syscall.E2BIG
	}
	body := codec{reading: true, data: make([]byte, size)}
	if err := readFull(fd, body.data); err != nil {
		return err
	}
	fields(Fields{&body})
	return nil
}

// Texts takes strings.
func (f Fields) Texts(values ...*string) {
	for _, value := range values {
		text(f.c, value)
	}
}

// Numbers takes integers.
func (f Fields) Numbers(values ...*int) {
	for _, value := range values {
		number(f.c, value)
	}
}

// Lists takes lists of strings.
func (f Fields) Lists(values ...*[]string) {
	for _, value := range values {
		list(f.c, value, text)
	}
}

// Flag takes a boolean.
func (f Fields) Flag(value *bool) { flag(f.c, value) }
