// The PDF's layout, in Typst. All content comes from report.json, so it is never read as markup.
#let report = json("report.json")
#let accent = rgb("#1d4f7a")
#let muted = rgb("#4d5863")
#let tint = rgb("#e9eff5")
#let amber = rgb("#a85f00")
#let rule = 0.4pt + rgb("#c9d1d9")
#let margin = (x: 16mm, top: 20mm, bottom: 18mm)
#let status = if report.draft { text(amber, weight: "bold", report.status) } else { report.status }

#set document(title: report.title, date: none)
// report.fonts are the installed families that between them have every letter of the report.
#set text(font: report.fonts, size: 9pt, lang: "en", ligatures: false)
#set par(leading: 0.55em, spacing: 1em)
#set page(
  paper: report.paper,
  margin: margin,
  header: context if counter(page).get().first() > 1 {
    set text(7.5pt, muted)
    grid(columns: (1fr, auto), gutter: 1em, report.running, status)
    v(-4pt)
    line(length: 100%, stroke: rule)
  },
  footer: context {
    set text(7.5pt, muted)
    grid(
      columns: (1fr, auto), gutter: 1em,
      if counter(page).get().first() == 1 { report.disclaimer } else { report.notice },
      [Page #counter(page).display("1 of 1", both: true)],
    )
  },
)
#show heading.where(level: 1): it => block(above: 14pt, below: 7pt, sticky: true, text(12pt, accent, it.body))
#show heading.where(level: 2): it => block(above: 11pt, below: 6pt, sticky: true, text(10.5pt, it.body))
#show heading.where(level: 3): it => block(above: 9pt, below: 5.5pt, sticky: true, text(9pt, it.body))
// A word too long for its column may break anywhere.
#show regex("[\\x21-\\x7e\\p{Latin}\\p{Cyrillic}\\p{Greek}]{28,}"): it => it.text.clusters().map(box).join()

#let marker(mark) = box(width: 11pt, height: 6pt, place(dx: 4.5pt, dy: 3pt, polygon(
  fill: rgb(mark.colour), stroke: 0.4pt + rgb(mark.edge),
  ..mark.corners.map(((x, y)) => (x * 3.6pt, y * 3.6pt)),
)))

// The first page's table. A cell's first line is its answer, and any other qualifies that.
#let findings(part) = {
  let cell(words, is-bold) = {
    let (first, ..rest) = words.split("\n")
    text(9pt, weight: if is-bold { "bold" } else { "regular" }, first)
    for more in rest { block(above: 3.6pt, par(leading: 0.45em, text(7.5pt, muted, more))) }
  }
  set par(leading: 0.45em)
  table(
    columns: (auto, ..part.widths.slice(1).map(share => share * 1fr)),
    stroke: (bottom: rule, rest: none), inset: (x: 3.5pt, y: 4pt),
    fill: (_, y) => if y == 0 { tint },
    table.header(..part.titles.map(title => text(8pt, muted, title))),
    ..part.rows.zip(part.marks).map(((row, mark)) => (
      marker(mark) + strong(row.first()),
      ..row.slice(1).enumerate().map(((k, words)) => cell(words, k != 2)),
    )).flatten().map(table.cell.with(breakable: false)),
  )
}

// `scale` shrinks a picture.
#let draw(part, scale: 1) = {
  if part.kind == "heading" {
    heading(level: 3, part.text)
  } else if part.kind == "paragraph" {
    let lead = part.at("lead", default: "")
    if "small" in part { par(leading: 0.45em, text(7.5pt, muted, part.text)) }
    else if lead != "" and part.text.starts-with(lead) { par(strong(lead) + part.text.slice(lead.len())) }
    else { par(part.text) }
  } else if part.kind == "caution" {
    block(
      width: 100%, inset: (x: 6pt, y: 5pt), fill: rgb("#fff4dc"), stroke: (left: 2pt + amber),
      above: 0.7em, below: 0.7em, text(8.5pt, part.text),
    )
  } else if part.kind == "list" {
    set text(7.5pt)
    list(spacing: 0.7em, ..part.items)
  } else if part.kind == "facts" {
    set text(8pt)
    let count = part.at("columns", default: 2)
    if part.rows.len() > 0 { block(breakable: part.rows.len() > 10, spacing: 0.9em, table(
      columns: (1fr,) * count, column-gutter: 6mm,
      stroke: (bottom: rule, rest: none), inset: (x: 1pt, y: 3pt),
      ..part.rows.map(((name, value)) => table.cell(breakable: false, grid(
        columns: (auto, 1fr), column-gutter: 3mm, text(muted, name), align(right, value),
      ))),
    )) }
    for (name, value) in part.long {
      block(above: 0.6em, inset: (x: 1pt), width: 100%, text(muted, name + ": ") + value)
    }
  } else if part.kind == "table" and "marks" in part {
    findings(part)
  } else if part.kind == "table" {
    set text(if part.titles.len() > 7 { 7.5pt } else { 8pt })
    table(
      columns: part.widths.map(share => share * 1fr),
      align: (x, _) => if part.numeric.at(x) { right } else { left },
      stroke: (bottom: rule, rest: none), inset: (x: 3.5pt, y: 3.2pt),
      fill: (_, y) => if y == 0 { tint },
      table.header(..part.titles.map(strong)),
      ..part.rows.flatten().map(cell => table.cell(breakable: cell.len() > 600, cell)),
    )
  } else if part.kind == "picture" {
    context block(breakable: false, width: 100%, above: 6pt, below: 6pt, {
      let tallest = 0.85 * (page.height - margin.top - margin.bottom)
      let width = calc.min(page.width - 2 * margin.x, part.inches * 1in, tallest * part.aspect)
      align(center, image(part.file, width: scale * width))
      if part.caption != "" { block(above: 4pt, par(leading: 0.45em, text(7.5pt, muted, part.caption))) }
    })
  }
}

#let signatures = block(breakable: false, above: 4pt, below: 0pt, {
  set text(7.5pt, muted)
  grid(
    columns: (1fr,) * calc.clamp(report.signatures.len(), 1, 2), column-gutter: 8mm,
    ..report.signatures.map(role => pad(top: 8.5mm, grid(
      columns: (1fr, auto), stroke: (top: 0.6pt + black), inset: (top: 3pt),
      role + ": name and signature", pad(right: 10mm, "Date"),
    ))),
  )
})

#let patient(part) = if part.kind != "facts" { draw(part) } else {
  let shown = (part.rows + part.long).sorted(key: ((name, _)) => int(name != "Name"))
  block(above: 7pt, grid(
    columns: (1fr, ..(auto,) * (shown.len() - 1)), column-gutter: 5mm,
    ..shown.map(((name, value)) => layout(_ => {
      let words = text(if name == "Name" { 11pt } else { 9pt }, weight: if name in ("Name", "ID") { "bold" } else { "regular" }, value)
      let most = if name == "ID" { 58mm } else { 24mm }
      let width = if name == "Name" { 100% } else if measure(words).width > most { most } else { auto }
      block(width: width, block(height: 9pt, below: 0pt, text(7.5pt, muted, name)) + words)
    })),
  ))
}

#let section(it, scale: 1) = {
  if it.role == "patient" { it.blocks.map(patient).join() }
  else if it.role == "appendix" {
    block(above: 22pt, below: 0pt, sticky: true, width: 100%, inset: (bottom: 6pt), stroke: (bottom: 1pt + accent),
      heading(text(15pt, it.title)))
  } else {
    heading(level: it.level, it.title)
    set text(9.5pt) if it.role in ("question", "impression")
    for (place, part) in it.blocks.enumerate() {
      let next = it.blocks.at(place + 1, default: (kind: "")).kind
      // The signatures never stand alone on a page.
      let is-signed = it.role == "impression" and next == ""
      let leads = part.kind in ("facts", "caution") and next in ("picture", "facts")
      if is-signed or leads { block(sticky: true, width: 100%, spacing: 0.85em, draw(part)) }
      else { draw(part, scale: scale) }
    }
    if it.role == "impression" { signatures }
  }
}

#let title = {
  grid(
    columns: (1fr, auto, auto), column-gutter: (1.5em, if report.logo == none { 0em } else { 1.2em }), align: bottom,
    {
      block(below: 7pt, text(19pt, accent, weight: "bold", report.title))
      text(muted, status)
    },
    layout(_ => {
      let site = align(right, {
        if report.site != "" { block(below: 5pt, text(10.5pt, weight: "bold", report.site)) }
        if report.address != "" { text(8pt, muted, report.address) }
      })
      block(width: calc.min(measure(site).width + 1pt, 70mm), site)
    }),
    if report.logo != none { layout(_ => {
      let logo = image(report.logo, height: 15mm)
      if measure(logo).width > 40mm { image(report.logo, width: 40mm) } else { logo }
    }) },
  )
  block(above: 6pt, below: 0pt, line(length: 100%, stroke: 1pt + accent))
}

// These three need a context.
#let room() = page.height - margin.top - margin.bottom - 2pt
#let height(body) = measure(body, width: page.width - 2 * margin.x).height
// The largest of the `scales` at which `body(scale)` is no taller than `space`, or none.
#let fitting(body, space, scales) = scales.find(scale => height(body(scale)) <= space)

// The findings stay on the first page: long texts move behind them, the impression first.
#let first-page(sections) = context {
  let shown(some, scale) = title + some.map(section.with(scale: scale)).join()
  for late in ((), ("impression",), ("question", "impression")) {
    let early = sections.filter(it => it.role not in late)
    let scale = fitting(shown.with(early), room(), (1, 0.94, 0.88, 0.82) + if late == () { () } else { (0.74, 0.66) })
    if scale != none or late.len() == 2 {
      let scale = if scale == none { 0.66 } else { scale }
      let whole = shown(early + sections.filter(it => it.role in late), scale)
      whole
      // The page is left to itself, unless much of it would be empty.
      if 0.76 * room() < height(whole) and height(whole) <= room() { pagebreak(weak: true) }
      break
    }
  }
}

// Sheets are not broken. Their pictures shrink a little if one more then fits the page.
#let sheets(sections) = context {
  let shown(some, scale) = some.map(it => block(breakable: false, width: 100%, above: 12pt, section(it, scale: scale))).join()
  let (space, rest) = (page.height - margin.bottom - here().position().y - 14pt, sections)
  while rest != () {
    let (count, scale) = (0, 1)
    while count < rest.len() {
      let fits = fitting(shown.with(rest.slice(0, count + 1)), space, (1, 0.95, 0.9, 0.85))
      if fits == none { break }
      (count, scale) = (count + 1, fits)
    }
    if count == 0 and space >= room() { section(rest.first()); count = 1 }
    else { shown(rest.slice(0, count), scale) }
    (space, rest) = (room(), rest.slice(count))
  }
}

#let front = report.sections.position(it => it.role in ("", "appendix"))
#let front = if front == none { report.sections.len() } else { front }
#first-page(report.sections.slice(0, front))
#{
  let (waiting, in-appendix) = ((), false)
  for it in report.sections.slice(front) {
    in-appendix = in-appendix or it.role == "appendix"
    if it.whole { waiting.push(it); continue }
    if waiting != () { sheets(waiting); waiting = () }
    set text(8pt) if in-appendix
    section(it)
  }
  if waiting != () { sheets(waiting) }
  if report.sections.all(it => it.role != "impression") { signatures }
}
