package parcel_test

import (
	"fmt"

	"github.com/gobinder/gobinder/parcel"
)

func Example() {
	p := parcel.New()
	defer p.Release()
	p.WriteString("Dune 🐛")
	parcel.WriteNumbers(p, []int32{1965, 1984})

	title, years := p.ReadString(), parcel.ReadNumbers[int32](p)
	fmt.Println(title, years, p.Err())

	p.ReadInt64() // one read too many
	fmt.Println(p.Err())
	// Output:
	// Dune 🐛 [1965 1984] <nil>
	// parcel: malformed data at byte 32: 8 bytes are needed, 0 remain
}

type Book struct {
	Title string
	Year  int32 // added later: older writers do not send it
}

func (*Book) ParcelableName() string { return "com.example.Book" }

func (b *Book) WriteParcel(p *parcel.Parcel) {
	body := p.BeginBody()
	p.WriteString(b.Title)
	p.WriteInt32(b.Year)
	p.EndBody(body)
}

func (b *Book) ReadParcel(p *parcel.Parcel) {
	body := p.EnterBody()
	b.Title = p.ReadString()
	if p.More(body) {
		b.Year = p.ReadInt32()
	}
	p.LeaveBody(body)
}

func ExampleParcelable() {
	p := parcel.New()
	parcel.WriteParcelables(p, []Book{{"Dune", 1965}, {"Emma", 1815}})
	fmt.Println(parcel.ReadParcelables[Book](p), p.Err())
	// Output: [{Dune 1965} {Emma 1815}] <nil>
}

func ExampleBundle() {
	p := parcel.New()
	p.WriteBundle(parcel.Bundle{"copies": int32(3), "book": &Book{"Dune", 1965}})

	b := p.ReadBundle()
	fmt.Println(b.Int32("copies"))
	var book Book
	found, err := b.Parcelable("book", &book)
	fmt.Println(book, found, err)
	// Output:
	// 3 true
	// {Dune 1965} true <nil>
}

func ExampleParcel_MarshalBinary() {
	p := parcel.New()
	p.WriteString("saved")
	saved, err := p.MarshalBinary()
	if err != nil {
		panic(err)
	}

	var loaded parcel.Parcel
	if err := loaded.UnmarshalBinary(saved); err != nil {
		panic(err)
	}
	fmt.Println(loaded.ReadString())
	// Output: saved
}
