"""The words by which titles and headers are told apart. They match whole, so "Bending" is no end."""

import re
from functools import cache

from gpujit.files.tables.columns import PERSON, TOOL

WORDS = {  # Each may have a plural. A star stands for any ending.
    "machines": "machine,machinery,resource,center,centre,equipment,station",
    "resources": "resource",
    "calendar": "calendar",
    "people": "people,person*,staff*,employee,operator,worker,crew,team,skill*,labor,labour,qualific*,manpower",
    "tools": "tool*,mould,mold,fixture,jig,die,stock",
    "changeovers": "changeover,change over,setup,set up,cleaning",
    "overtime": "overtime,extra",
    "closures": "holiday,close*,closing,closure,down,downtime,breakdown,shutdown,outage,maintenance,service,servicing,"
    "day off,days off,time off,leave,absen*,vacation,sick*",
    "absences": "staff*,leave,absen*,vacation,sick*,employee,people",
    "hours": "hours,shift,week*,calendar",
    "roster": "shift,work*,roster,rota,rotation,availab*,open*,hours",
    "materials": "material,stock,inventory,inventories",
    "deliveries": "delivery,deliveries,purchas*,receipt,inbound,incoming,supply,supplies,arrival",
    "bill": "bill,bom,recipe,component,material,ingredient,usage,consumption",
    "supply": "material,stock,invent*,bom,purchas*,suppl*,component",
    "stale": "old,archiv*,histor*,previous,last week,last month,last year,copy,backup,shipped,completed",
    "holiday": "*day,christmas,xmas,easter,year,shut*,clos*,break,summer,winter,stock*,invent*,maint*,festiv*,"
    "bank,week*",
    "break": "break,lunch,pause,dinner,tea,coffee,meal,rest",
    "oven": "oven,kiln,furnace,autoclave,bath,tank,wash*,dry*,drier,cure,curing,heat*,batch,steril*,chamber,dye*,bak*",
    "work centre": "center,centre,ctr,wc,line",
    "machine": "station,machine,resource,cell,equipment,asset,center,centre,line,dept,department,area,process,section,"
    "workplace,press,lathe,oven,kiln,printer,booth,bay",
    "no time": "price,cost,value,amount,priority,weight,no,number,nr,id,code,customer,week,year,start,end,finish,total,"
    "length,width,height,size,tardiness,earliness,lateness,slack,date,zip,phone,postcode",
    "measure": "qty,quantit*,count,gauge,thick*,diamet*,depth,volume,area,mould,mold,cavit*,pieces,stock,margin,temp,"
    "temperature",
    "serial": "id,no,nr,number,ref,reference,ticket",
    "once": "one off,once,one time,flat,fixed,lump sum",
    "no work": "cost,penalty,price,setup,set up,changeover,wait*,queue,move,lead,dry*,cool*,actual,total",
    "working time": "working,work,business",
    "down": "down,broken,out of order,out of service,inactive,retired,scrapped,sold,repair,maintenance,offline,"
    "breakdown,unavailable,not,defect*,sick,absent,away,leave,left",
    "up": "up,ok,running,active,available,working,in service,in use,idle,ready,online,good,operational,present",
}
# Titles are often written without spaces, as in "workcenters" and "startdate".
_BEFORE = "work|order|job|item|part|unit|due|start|end|ship|total|sub|machine|staff|shift|shop|opening|public|raw|bank"
_AFTER = "e?s|list|date|time|no|id|name|plan|sheet|hours|days?|matrix"

PRODUCT = re.compile(r"(product|part|item|article|sku|model|orderline|line)(no|number|nr|id|code|name)?")
AMOUNT = re.compile(r"(material)?(amount|usage|needed|required)|material(qty|quantity|weight)")
SKILLS = "skill", "qualification", "trade"
_NOUNS = f"{PERSON},{TOOL},person,people,crew,labor,labour,manning,setter,need,requires,{','.join(SKILLS)}"
NEEDING = re.compile(
    r"(?:needs?|required|requires|noof|numberof)?(?P<setup>setup|changeover)?"
    rf"(?P<noun>{_NOUNS.replace(' ', '').replace(',', '|')})s?(?:no|nr|number|id|name|code|size|count|needed|required)?"
)
REMARK = re.compile(
    r"(holiday|shift|event)?(name)?|(reason|description|comment|note|remark|occasion|detail|cause|purpose|task|info)s?"
    r"|type|kind|weekday|dayofweek|day|days|duration|total|totalhours|nethours|week|no|id|(approved|entered)by"
)


@cache
def _pattern(kind: str) -> re.Pattern[str]:
    words = WORDS[kind].replace(",", "|").replace("*", r"\w*")
    return re.compile(rf"\b(?:{_BEFORE})?(?:{words})(?:{_AFTER})?\b")


def has_word(text: str, *kinds: str) -> bool:
    """Return whether a text has a word of one of these kinds."""
    words = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))).casefold()
    return any(_pattern(kind).search(words) for kind in kinds)
