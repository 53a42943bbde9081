"""One comma-separated table, saved as people and spreadsheets do."""


def _titles_changed(text, change):
    titles, _, rows = text.partition("\n")
    return f"{change(titles)}\n{rows}"


SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "upper case": lambda text: _titles_changed(text, str.upper).encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "title line": lambda text: f"Exported on Monday\n{text}".encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
}

_AXES = "-0.1066 0.0464 -0.0604 -0.01 0.01 -0.99 -0.18 -0.98 -0.003 -0.98 0.18 0.01"
# One small valid file of each text format that is read, for a recording of 4 s at 500 Hz.
SAMPLES = {
    "events.csv": "onset,duration,value,trial_type\n0.5,0.01,3,left\n1.25,0,32771,right\n",
    "events.eve": "0 0.0 0 0\n250 0.5 0 3\n-1 1.25 0 4 a comment\n",
    "marks.csv": "onset,duration,description\n1.5,0.5,BAD a\n2.5,0,b\n",
    "marks.txt": "# orig_time : 1970-01-01 00:00:01\n# onset, duration, description\n1.5,0.5,a\n",
    "spikes.csv": (
        "onset,score,verdict,width,sfreq,n_samples\n"
        "1.5,7.25,accepted,12,500,2000\n2.25,5,rejected,-3.5,500,2000\n"
    ),
    "dipoles.csv": (
        "time_ms,x_mm,y_mm,z_mm,qx_nAm,qy_nAm,qz_nAm,g_percent,verdict,dipole\n"
        "90.5,-52.1,8,60.25,1.5,-20,3,95.5,accepted,1\n1250,50,-8.5,61,2,20,-3.1,80,,2\n"
    ),
    "dipoles.dip": (
        '# CoordinateSystem "Head"\n# head origin : (0.0,-1.5,40.0) mm\n'
        "# begin end X (mm) Y (mm) Z (mm) Q(nAm) Qx(nAm) Qy(nAm) Qz(nAm) g/%\n"
        " 90.5 90.5 -52.1 8.0 60.2 20.2 1.5 -20.0 3.0 95.5\n"
    ),
    "head.pos": (
        "Time q1 q2 q3 q4 q5 q6 g-value error velocity\n"
        "9.000 0.0735 0.0109 0.0401 0.0075 -0.0195 0.0744 0.9995 0.0013 0.0018\n"
        "10.00 0.0738 0.0104 0.0406 0.0074 -0.0196 0.0745 0.9995 0.0013 0.0001\n"
    ),
    "regions.csv": "region,hemisphere,vertex,weight\nA1,lh,12,0.5\nA1,lh,1234,1\nM1,rh,7,0.25\n",
    "lh.region.label": "#!ascii label, weighted region: A1\n2\n7 -5.1 2 3 1\n12 -5 2.5 3 0.5\n",
    "map.csv": "mri_x_mm,mri_y_mm,mri_z_mm,value\n-50.5,2,30,1234.5\n10,-20.25,3,0.002\n",
    "sss_cal.dat": f"113 {_AXES} -0.0012\n111 {_AXES} 1.0021\n",
    "behaviour.csv": "trial,level,hit,onset\n1,0.5,yes,1.5\n2,1.25,no,2.5\n3,0.5,n/a,3.5\n",
    "recipe.toml": (
        'format = 1\n[files]\nnoise = "a/b.fif"\n[steps.ave]\nstep = "average"\n'
        'recording = "recording"\nwindow = [-100.5, 500]\npersonal = ["event"]\n[steps.fit]\n'
        'step = "fit-dipole"\ndata = "ave"\ntime = 90\nnoise = { file = "noise" }\n'
    ),
    "decisions.toml": '[sub-01.mark-bad]\nbad = ["MEG 2443"]\n',
    "montages.json": '{"Mine": ["Fp1 - F7", "F7 - T3"]}',
}
