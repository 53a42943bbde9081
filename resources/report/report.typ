// The PDF's layout, in Typst. All content comes from report.json, so it is never read as markup.
#let report = json("report.json")
#let accent = rgb("#1d4f7a")
#let muted = rgb("#56616c")
#let rule = 0.4pt + rgb("#c9d1d9")

#set document(title: report.title, date: none)
// report.fonts are the installed families that between them have every letter of the report.
#set text(font: report.fonts, size: 9pt, lang: "en", ligatures: false)
#set par(leading: 0.55em, spacing: 0.9em)
#set page(
  paper: report.paper,
  margin: (x: 16mm, top: 21mm, bottom: 19mm),
  header: context if counter(page).get().first() > 1 {
    set text(7.5pt, muted)
    grid(columns: (1fr, auto), gutter: 1em, report.running, report.status)
    v(-4pt)
    line(length: 100%, stroke: rule)
  },
  footer: context {
    set text(7.5pt, muted)
    grid(
      columns: (1fr, auto), gutter: 1em,
      report.notice, [Page #counter(page).display("1 of 1", both: true)],
    )
  },
)
#show heading.where(level: 1): it => block(above: 1.3em, below: 0.7em, text(12.5pt, accent, it.body))
#show heading.where(level: 2): it => block(above: 1.1em, below: 0.6em, text(9.5pt, it.body))
// A word too long for its column may break anywhere.
#show regex("[\\x21-\\x7e\\p{Latin}\\p{Cyrillic}\\p{Greek}]{28,}"): it => it.text.clusters().map(box).join()

#let draw(part) = {
  if part.kind == "heading" {
    heading(level: 2, part.text)
  } else if part.kind == "paragraph" {
    par(part.text)
  } else if part.kind == "caution" {
    block(
      width: 100%, inset: 6pt, fill: rgb("#fff4dc"), stroke: (left: 2pt + rgb("#c77700")),
      above: 0.7em, below: 0.7em, text(8.5pt, part.text),
    )
  } else if part.kind == "list" {
    set text(8.5pt)
    list(spacing: 0.7em, ..part.items)
  } else if part.kind == "facts" {
    set text(8pt)
    if part.rows.len() > 0 { table(
      columns: (1fr,) * 4, stroke: (bottom: rule, rest: none), inset: (x: 3pt, y: 3.2pt),
      ..part.rows.map(((name, value)) => (text(muted, name), value)).flatten(),
    ) }
    for (name, value) in part.long {
      block(above: 0.6em, inset: (x: 3pt), width: 100%, text(muted, name + ": ") + value)
    }
  } else if part.kind == "table" {
    set text(if part.titles.len() > 7 { 7.5pt } else { 8pt })
    table(
      columns: part.widths.map(share => share * 1fr),
      align: (x, _) => if part.numeric.at(x) { right } else { left },
      stroke: (bottom: rule, rest: none), inset: (x: 3.5pt, y: 3.5pt),
      fill: (_, y) => if y == 0 { rgb("#e9eff5") },
      table.header(..part.titles.map(strong)),
      ..part.rows.flatten().map(cell => table.cell(breakable: cell.len() > 600, cell)),
    )
  } else if part.kind == "picture" {
    layout(room => block(breakable: false, width: 100%, {
      let width = calc.min(room.width, part.inches * 1in, 0.9 * room.height * part.aspect)
      align(center, image(part.file, width: width))
      if part.caption != "" { block(above: 0.5em, text(8pt, muted, part.caption)) }
    }))
  }
}

// A sheet keeps to one page: its picture takes the room that its text leaves.
#let sheet(section) = page(layout(room => {
  let words = section.blocks.filter(part => part.kind != "picture")
  let head = heading(section.title) + words.map(draw).join()
  let spare = room.height - measure(head, width: room.width).height - 14pt
  head
  for part in section.blocks.filter(part => part.kind == "picture") {
    let fits = spare > room.height / 2
    draw(if fits { part + (inches: calc.min(part.inches, spare.inches() * part.aspect)) } else { part })
  }
}))

#grid(
  columns: (1fr, auto), gutter: 1em, align: horizon,
  {
    if report.site != "" { block(below: 0.6em, text(11pt, weight: "bold", report.site)) }
    if report.address != "" { block(below: 1.6em, text(8pt, muted, report.address)) }
    block(below: 0.9em, text(20pt, accent, weight: "bold", report.title))
    text(muted, report.status)
  },
  if report.logo != none { box(width: 45mm, align(right, image(report.logo, height: 18mm, fit: "contain"))) },
)
#line(length: 100%, stroke: 1pt + accent)

// A tall picture shrinks a little rather than leave half a page empty.
#let fitted(part) = context {
  let spare = (page.height - here().position().y - 19mm - 44pt).inches() * part.aspect
  draw(if spare > 0.55 * part.inches { part + (inches: calc.min(part.inches, spare)) } else { part })
}

#for section in report.sections {
  if section.sheet { sheet(section) } else {
    heading(section.title)
    for (place, part) in section.blocks.enumerate() {
      let next = section.blocks.at(place + 1, default: (kind: "")).kind
      if part.kind == "picture" and part.aspect < 1.6 { fitted(part) }
      else if part.kind in ("facts", "caution") and next in ("picture", "facts") {
        block(sticky: true, width: 100%, draw(part))
      } else { draw(part) }
    }
  }
}

#block(breakable: false, above: 1.6em, {
  draw((kind: "caution", text: report.disclaimer))
  for role in report.signatures {
    v(11mm)
    grid(
      columns: (2fr, 2fr, 1fr), column-gutter: 6mm, stroke: (top: 0.6pt), inset: (top: 4pt),
      ..(role, "Signature", "Date").map(title => text(8pt, muted, title)),
    )
  }
})
